"""Reading a dataset's files, one below the other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Text
from pytest_clinicaldata.arrays.frames import frame_of
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.mapping.delivery import Delivery
from pytest_clinicaldata.mapping.entry import Entry
from pytest_clinicaldata.readers import Source, Table, Variable
from pytest_clinicaldata.tables.column import as_text
from pytest_clinicaldata.tables.dataset import Dataset
from pytest_clinicaldata.tables.standard import standard_kind


def read_files(entry: Entry, study: Delivery) -> Dataset:
    """The records as delivered. A variable that only some files have is missing in the others."""
    if entry.problem:
        raise ReadError(entry.problem)
    domain = study.domain_of(entry.name)
    parts = [
        Dataset.from_table(entry.name, study.table(source, entry.options), domain, str(source))
        for source in entry.sources
    ]
    dataset = parts[0]
    if len(parts) > 1:
        files = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        dataset = replace(
            dataset,
            table=_stack(parts),
            rows=np.concatenate([part.rows for part in parts]),
            origin=entry.origin,
            files=arrays.encode(files, [_place(source, study) for source in entry.sources]),
        )
    config = study.config
    missing = (*config.study.missing, *config.all_datasets.missing, *entry.settings.missing)
    missing += tuple(dict.fromkeys(code for part in parts for code in part.table.missing))
    _refuse_repeated_names(dataset, entry, study)
    return replace(dataset, missing_codes=missing, keys=entry.settings.keys)


def _refuse_repeated_names(dataset: Dataset, entry: Entry, study: Delivery) -> None:
    """Checks go by a standard name, and would pass over both of the columns that have it."""
    mapped = {*entry.settings.columns, *study.config.all_datasets.columns}
    for variable in dataset.table.variables:
        name, domain = variable.heading.upper(), dataset.domain
        prefixed = domain and variable.heading.startswith(domain) and name.isidentifier()
        if name and name not in mapped and (prefixed or standard_kind(name, domain)):
            raise ReadError(
                f"{dataset.origin}: several columns are named {variable.heading}. Rename all but "
                f'one, or choose with {name} = "{variable.name}" under [{entry.table}.columns] in '
                f"{FILE_NAME}."
            )


def _place(source: Source, study: Delivery) -> str:
    """Files in different subfolders may share a name."""
    parent, folder = source.path.parent, study.transfer.folder
    if parent == folder:
        return str(source)
    inside = parent.is_relative_to(folder)
    return f"{parent.relative_to(folder).as_posix() if inside else parent.name}/{source}"


def _stack(parts: list[Dataset]) -> Table:
    marks = {part.table.decimal for part in parts}
    variables: list[Variable] = []
    columns: dict[str, Text | Floats] = {}
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        described = [part.variables[name] for part in parts if name in part]
        kinds = {variable.kind for variable in described}
        first = described[0]
        variables.append(first if len(kinds) == 1 else replace(first, kind=None))
        pieces = [_piece(part, name, with_point=len(marks) > 1) for part in parts]
        numbers = [piece for piece in pieces if isinstance(piece, np.ndarray)]
        columns[first.name] = (
            np.concatenate(numbers)
            if len(numbers) == len(pieces)
            else arrays.concatenate(map(as_text, pieces))
        )
    decimal = marks.pop() if len(marks) == 1 else None
    return Table(frame_of(columns), tuple(variables), parts[0].table.label, decimal)


def _piece(part: Dataset, name: str, with_point: bool) -> Text | Floats:
    if name not in part:
        return np.full(len(part), np.nan)
    # The stack has one decimal mark, so a file with commas must not lend them to the others.
    if with_point and part.table.decimal == "," and part[name].kind == "number":
        return part[name].key
    return part.delivered(name)
