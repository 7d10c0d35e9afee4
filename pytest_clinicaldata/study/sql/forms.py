"""What a variable's values look like, and the forms in which DuckDB is given them."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Mask, Text
from pytest_clinicaldata.dates.intervals import interval
from pytest_clinicaldata.readers.numbers import number_text
from pytest_clinicaldata.study.column import Column
from pytest_clinicaldata.study.sql.names import Form

Content = Literal["number", "date", "some numbers", "foreign date", "text", "empty"]

_IDENTIFIER = re.compile(r"0\d+|\d{16,}")
_HAS_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?")
_FOREIGN_DATE = re.compile(
    r"(\d\d?[-/.]\d\d?[-/.]\d\d|\d{4}[/.]\d\d?[/.]\d|\d\d?[-/ ]?[A-Z]{3}[-/ ]?\d\d)", re.IGNORECASE
)


def content(column: Column) -> Content:
    """What a variable holds. The values decide for one that was delivered as text."""
    if column.kind == "number":
        return "number"
    if column.kind in ("date", "datetime"):
        return "date"
    values = arrays.distinct(arrays.compact(column.text))
    if not values:
        return "empty"
    if 2 * sum(value[4:5] == "-" and interval(value) is not None for value in values) >= len(
        values
    ):
        return "date"
    if 2 * sum(bool(_FOREIGN_DATE.match(value)) for value in values) > len(values):
        return "foreign date"
    return "some numbers" if any(map(_HAS_NUMBER.fullmatch, values)) else "text"


def is_identifier(column: Column) -> bool:
    """Whether 001 and 1 are different values of this variable."""
    return column.kind == "text" and (
        column.name.upper().endswith("ID")
        or any(map(_IDENTIFIER.fullmatch, arrays.distinct(column.text)))
    )


def comparable(column: Column) -> Text:
    """Text that is equal for equal numbers, however they are spelled. Other values are kept."""
    if column.kind == "number":
        return column.key
    text = column.text
    numbers = np.full(len(text.categories) + 1, np.nan)
    numbers[text.codes] = column.numbers
    spelled = [
        value if np.isnan(number) or abs(number) >= 1e15 else number_text(number)
        for value, number in zip(arrays.distinct(text), numbers[:-1].tolist(), strict=True)
    ]
    return arrays.encode(text.codes, spelled)


def array(column: Column, form: Form) -> pa.Array:
    """A variable in one form.

    ``key`` is for equality between numbers and text. ``day`` is an SQL date, missing unless the
    date is complete. ``first`` and ``last`` bound a date's interval, and ``full`` is the first
    of a complete date.
    """
    if form == "natural":
        form = "number" if column.kind == "number" else "text"
    if form in ("text", "key"):
        text = column.text if form == "text" else comparable(column)
        codes = pa.array(text.codes.astype(np.int32), mask=text.codes < 0)
        return pa.DictionaryArray.from_arrays(codes, pa.array(arrays.distinct(text), pa.string()))
    if form == "number":
        return _numbers(column.numbers)
    dates = column.dates
    if form == "day":
        days = _numbers(np.where(dates.complete, dates.first_day, np.nan))
        return days.cast(pa.int32()).cast(pa.date32())
    if form == "full":
        return _numbers(np.where(dates.complete, dates.first, np.nan))
    return _numbers(dates.first if form == "first" else dates.last)


def unreadable(column: Column, form: Form) -> tuple[Mask, str]:
    """The values that are lost in this form, and what they fail to be."""
    if form == "number" or (form == "natural" and column.kind == "number"):
        return column.present & np.isnan(column.numbers), "a number"
    if form in ("first", "day"):
        return column.dates.invalid, "an ISO 8601 date"
    return np.zeros(len(column), dtype=bool), ""


def _numbers(values: Floats) -> pa.Array:
    return pa.array(values, pa.float64(), mask=np.isnan(values))
