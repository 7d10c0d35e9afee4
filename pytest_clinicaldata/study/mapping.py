"""From an entry's files to a dataset with standard variables."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers import ReadOptions, read_header
from pytest_clinicaldata.study.column import make_column
from pytest_clinicaldata.study.dataset import Dataset
from pytest_clinicaldata.study.entries import Entry
from pytest_clinicaldata.study.standard import standard_kind

if TYPE_CHECKING:
    from pytest_clinicaldata.study.study import Study


def declared_variables(entry: Entry, study: Study) -> frozenset[str] | None:
    """The upper-case variables after mapping. None if only reading the records can tell."""
    if not entry.sources:
        raise ReadError(f"{entry.name} is not in {study.transfer.folder}.")
    header = read_header(entry.sources[0], ReadOptions())
    return frozenset(name.upper() for name in (*(v.name for v in header), *entry.settings.columns))


def build_dataset(entry: Entry, study: Study) -> Dataset:
    """Read and map one dataset."""
    if not entry.sources:
        raise ReadError(f"{entry.name} is not in {study.transfer.folder}.")
    table = study.table(entry.sources[0], ReadOptions())
    domain = study.domain_of(entry.name)
    dataset = replace(
        Dataset.from_table(entry.name, table, domain, str(entry.sources[0])),
        missing_codes=(*study.config.study.missing, *entry.settings.missing),
        keys=entry.settings.keys,
    )
    mapped = {
        name.upper(): make_column(
            name, dataset[source].values, standard_kind(name, domain), sources=(source,)
        )
        for name, source in entry.settings.columns.items()
    }
    return replace(dataset, mapped=mapped)
