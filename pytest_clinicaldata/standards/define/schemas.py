"""A dataset's definition as a Pandera schema."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pandera.pandas as pa

from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.readers.numbers import parse_numbers
from pytest_clinicaldata.standards.define.document import CodeList, DatasetDefinition, Item

NUMERIC = {"integer": int, "float": float}
# Sponsors use these for one another, so each of them allows any ISO 8601 date.
_DATES = ("date", "datetime", "partialDate", "partialDatetime", "incompleteDatetime")


def dataset_schema(definition: DatasetDefinition) -> pa.DataFrameSchema:
    """The variables, their types, lengths, mandatory values and code lists, and the keys."""
    return pa.DataFrameSchema(
        {item.name: item_column(item) for item in definition.items},
        unique=list(definition.keys) or None,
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


def _constraints(item: Item) -> Iterator[pa.Check]:
    if item.data_type in _DATES:
        yield _constraint(
            "type",
            "an ISO 8601 date",
            lambda values: pd.Series(~Dates(values).invalid, index=values.index),
        )
    # The Length of a number is its SAS storage in some files, and its digits in others.
    if (length := item.length) and item.data_type not in NUMERIC:
        characters = f"{length} character{'' if length == 1 else 's'}"
        yield _constraint(
            "length",
            f"at most {characters} long",
            lambda values: values.str.len() <= length,
            breach=f"is longer than {characters}",
        )
    if item.code_list is not None and item.code_list.values:
        allowed = _allowed(item.code_list, item.data_type in NUMERIC)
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
