"""Exports that have one row an item, turned into one record a form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.config.datasets import Items
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.mapping.entry import Entry
from pytest_clinicaldata.readers import Variable, limits
from pytest_clinicaldata.tables.column import as_text
from pytest_clinicaldata.tables.dataset import Dataset


def gather_items(rows: Dataset, items: Items, entry: Entry) -> Dataset:
    """One record for each combination of ``by``, with a variable for each item."""
    for name in (items.name, items.value, *items.by):
        if name not in rows:
            raise entry.no_variable("items", name, rows.names)
    names = arrays.compact(rows[items.name].words)
    spelled = {name.upper(): name for name in arrays.distinct(rows[items.name].text)}
    values = as_text(rows.delivered(items.value))
    if (nameless := (names.codes < 0) & (values.codes >= 0)).any():
        raise ReadError(
            f"{rows.origin}: record {rows.rows[nameless][0]} has a value and no {items.name}."
        )
    record = rows.groups(*items.by)
    if rows.files is not None:
        record = pd.factorize(record * len(rows.files.categories) + rows.files.codes)[0]
    _refuse_repeats(rows, items, record * (len(names.categories) + 1) + names.codes + 1, entry)

    records = rows.take(arrays.first_of_each(record))
    limits.check_shape(len(records), len(names.categories) + len(items.by))
    variables = {name.upper(): records.variables[name.upper()] for name in items.by}
    columns = {variable.name: records.delivered(name) for name, variable in variables.items()}
    item_rows: dict[str, Integers] = {}
    positions = pd.Series(names.codes).groupby(names.codes).indices
    found = {name: positions[code] for code, name in enumerate(arrays.distinct(names))}
    for name in sorted({*found, *(name.upper() for name in items.optional)}):
        if name in variables:
            raise entry.mistake("items", f"{name} is both an item and one of the variables in by.")
        at = np.asarray(found.get(name, ()), dtype=np.intp)
        variable = variables[name] = Variable(spelled.get(name, name))
        source = np.full(len(records), -1, dtype=np.intp)
        source[record[at]] = at
        columns[variable.name] = arrays.compact(values.take(source, allow_fill=True))
        item_rows[variable.name] = np.where(source < 0, 0, rows.rows[source]).astype(np.int32)
    frame = pd.DataFrame(columns, copy=False)
    table = replace(records.table, frame=frame, variables=tuple(variables.values()))
    return replace(records, table=table, item_rows=item_rows)


def _refuse_repeats(rows: Dataset, items: Items, cell: Integers, entry: Entry) -> None:
    again = np.flatnonzero(pd.Index(cell).duplicated() & rows[items.name].present)
    if len(again):
        first, second = rows.rows[cell == cell[again[0]]][:2]
        raise entry.mistake(
            "items",
            f"records {first} and {second} of {rows.origin} both give "
            f"{rows[items.name].text[again[0]]} for the same {', '.join(items.by)}. "
            "Add the variable that tells them apart to by, or remove one with where.",
        )
