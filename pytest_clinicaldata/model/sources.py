"""From mapped variables back to their source: the values and records that a finding shows."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask, Text
from pytest_clinicaldata.arrays.frames import columns_of, frame_of
from pytest_clinicaldata.tables.column import Column, as_text
from pytest_clinicaldata.tables.dataset import Dataset


def source_names(column: Column) -> tuple[str, ...]:
    return column.sources or (column.name,)


def delivered_values(dataset: Dataset, names: list[str], at: Integers) -> dict[str, Text]:
    """Values as they arrived. A variable with no source in this dataset is shown as mapped."""
    values = {}
    for column in map(dataset.__getitem__, names):
        for source in source_names(column):
            if column.sources and source.upper() in dataset.variables:
                values[source] = as_text(dataset.delivered(source).take(at))
            else:
                values[source] = dataset.mapped.get(source.upper(), column).text.take(at)
    return values


def as_shown(values: Mapping[str, Text], length: int) -> pd.DataFrame:
    columns = {name: arrays.filled(arrays.compact(text), "") for name, text in values.items()}
    return frame_of(columns, length)


def own_test_only(
    shown: pd.DataFrame, dataset: Dataset, names: list[str], at: Integers
) -> pd.DataFrame:
    """In a form of several tests, show each finding the variables of its own test."""
    applies: dict[str, Mask] = {}
    for column in map(dataset.__getitem__, names):
        if column.record_sources is not None:
            for source in column.sources:
                own = arrays.where(column.record_sources[at], _names_source(source))
                applies[source] = applies.get(source, own) | own
    if not applies:
        return shown
    columns = dict(columns_of(shown))
    for source, own in applies.items():
        columns[source] = arrays.with_codes(text := columns[source], np.where(own, text.codes, -1))
        if not own.any():
            del columns[source]
    return frame_of(columns, len(at))


def _names_source(source: str) -> Callable[[str], bool]:
    return lambda sources: f"/{source}/" in f"/{sources}/"


def source_rows(dataset: Dataset, faults: list[str], at: Integers) -> Integers:
    rows = dataset.rows[at]
    for name in reversed(faults):
        if name in dataset.item_rows:
            rows = np.where(dataset.item_rows[name][at] > 0, dataset.item_rows[name][at], rows)
    return rows.astype(np.int32)


def once_for_each_source_record(dataset: Dataset, at: Integers) -> Integers:
    """A fault that the tests of one form share, such as its date, is one query."""
    files = arrays.constant(None, len(at)) if dataset.files is None else dataset.files[at]
    return at[np.sort(arrays.first_of_each(arrays.groups(files, as_text(dataset.rows[at]))))]
