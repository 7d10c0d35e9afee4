"""A dataset's definition as a Pandera schema."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd
import pandera.pandas as pa

from pytest_clinicaldata import arrays
from pytest_clinicaldata.dates.durations import is_duration
from pytest_clinicaldata.dates.intervals import interval
from pytest_clinicaldata.readers.numbers import parse_numbers
from pytest_clinicaldata.standards.define.definitions import (
    NUMERIC,
    CodeList,
    DatasetDefinition,
    Item,
)
from pytest_clinicaldata.tables.column import as_text

_HOUR, _SIXTY = r"([01]\d|2[0-3])", r"[0-5]\d"
_SECOND = rf"{_SIXTY}([.,]\d+)?"
_ZONE = rf"(Z|[+-]{_HOUR}(:{_SIXTY})?)?"
# Sponsors use these for one another, so each of them allows any ISO 8601 date.
_DATES = (
    "date",
    "datetime",
    "partialDate",
    "partialDatetime",
    "incompleteDate",
    "incompleteDatetime",
)
_FORMS: dict[str, tuple[str, Callable[[str], object]]] = {
    **dict.fromkeys(_DATES, ("an ISO 8601 date", interval)),
    "time": (
        "an ISO 8601 time with seconds",
        re.compile(f"{_HOUR}:{_SIXTY}:{_SECOND}{_ZONE}", re.ASCII).fullmatch,
    ),
    "partialTime": (
        "an ISO 8601 time",
        re.compile(f"{_HOUR}(:{_SIXTY}(:{_SECOND})?)?{_ZONE}", re.ASCII).fullmatch,
    ),
    "incompleteTime": (
        "an ISO 8601 time",
        re.compile(f"({_HOUR}|-)(:({_SIXTY}|-)(:({_SECOND}|-))?)?{_ZONE}", re.ASCII).fullmatch,
    ),
    "durationDatetime": ("an ISO 8601 duration", is_duration),
    "intervalDatetime": ("an ISO 8601 interval", lambda text: "/" in text and interval(text)),
    "boolean": ("true, false, 1 or 0", lambda text: text.lower() in ("true", "false", "1", "0")),
}


def dataset_schema(definition: DatasetDefinition) -> pa.DataFrameSchema:
    """The variables, their types, lengths, mandatory values and code lists."""
    return pa.DataFrameSchema(
        {item.name: item_column(item) for item in definition.items},
        strict=True,
        name=definition.name,
    )


def item_column(item: Item) -> pa.Column:
    return pa.Column(
        NUMERIC.get(item.data_type, str),
        checks=list(_constraints(item)),
        nullable=item.has_no_data or not item.mandatory,
        required=not item.has_no_data,
    )


def unenforced_parts(item: Item) -> Iterator[str]:
    """What an item states that ``item_column`` leaves out."""
    if item.data_type not in (*NUMERIC, *_FORMS, "text", "string"):
        yield f"The data type {item.data_type}"
    if item.length and item.numeric:
        yield "The Length of a number"
    if item.code_list is not None and not item.code_list.values:
        yield "An external dictionary" if item.code_list.dictionary else "A code list with no terms"


def _each_value(test: Callable[[str], object], values: "pd.Series[Any]") -> "pd.Series[bool]":
    return pd.Series(
        ~arrays.where(as_text(values), lambda text: not test(text)), index=values.index
    )


def _constraints(item: Item) -> Iterator[pa.Check]:
    if item.has_no_data:
        breach = "is given, and the Define-XML says that there is no such data"
        yield _constraint("no_data", "empty", lambda values: values.isna(), breach)
    if form := _FORMS.get(item.data_type):
        yield _constraint("type", form[0], partial(_each_value, form[1]))
    # The Length of a number is its SAS storage in some files, and its digits in others.
    if (length := item.length) and not item.numeric:
        characters = f"{length} character{'' if length == 1 else 's'}"
        yield _constraint(
            "length",
            f"at most {characters} long",
            lambda values: values.str.len() <= length,
            breach=f"is longer than {characters}",
        )
    if item.code_list is not None and item.code_list.values:
        allowed = _allowed(item.code_list, item.numeric)
        requirement = f"in the code list {item.code_list.name}"
        yield _constraint("codelist", requirement, lambda values: values.isin(allowed))


def _allowed(code_list: CodeList, numeric: bool) -> list[Any]:
    values = sorted(code_list.values)
    return parse_numbers(values, ".").tolist() if numeric else values


def _constraint(name: str, requirement: str, test: Any, breach: str = "") -> pa.Check:
    return pa.Check(
        test,
        name=name,
        title=f"The value must be {requirement}",
        description=breach or f"is not {requirement}",
        error=requirement,
    )
