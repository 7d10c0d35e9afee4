"""The [datasets.NAME] tables: where a dataset is, how to read it and how to map it."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from pytest_clinicaldata.config.columns import Columns
from pytest_clinicaldata.config.section import Names, Owner, Section

RESULTS = ("ORRES", "STRESC", "STRESN")
"""The endings of the variables that hold a test's result."""


def _span(span: object) -> object:
    ends = [span, span] if isinstance(span, int) else span
    if not (
        isinstance(ends, list | tuple)
        and [type(end) for end in ends] == [int, int]
        and 1 <= ends[0] <= ends[1]
    ):
        raise ValueError(f"should be the first and last column, such as [1, 4], not {span!r}.")
    return ends


Span = Annotated[tuple[int, int], BeforeValidator(_span)]


class Items(Section):
    """How to make records from an export that has one row an item."""

    name: str
    value: str
    by: Names = Field(min_length=1)
    """The variables that the rows of one record share."""
    optional: Names = ()
    """Items that may have no row at all, because nobody has filled them in yet."""


class SharedSettings(Section):
    """Settings that a dataset can have for itself or take from [all_datasets]."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: PositiveInt | None = None
    catalog: str | None = None
    missing: Names = ()
    where: str | None = Field(default=None, min_length=1)
    columns: Columns = Field(default_factory=dict)


class DatasetSettings(SharedSettings):
    """One [datasets.NAME] table."""

    file: Names = ()
    sheet: Names = ()
    positions: dict[str, Span] = Field(default_factory=dict)
    min_line_length: PositiveInt | None = None
    """For fixed-width text that is not padded. Otherwise a short line is taken to be cut off."""
    domain: str | None = None
    role: Literal["queries", "forms", "safety", "samples"] | None = None
    """For a table that is no domain, and gets only its role's checks."""
    owner: Owner | None = None
    empty: str = ""
    """Why it is right that it has no records."""
    unchecked: str = ""
    """Why it need not be examined."""
    reconcile_with: str | None = None
    """The form on which the site says what it sent to this vendor."""
    reconcile_on: Names = ()
    keys: Names = ()
    keep: Names = ()
    """The variables that belong to this dataset, in a file that holds several forms."""
    items: Items | None = None
    tests: dict[str, Columns] = Field(default_factory=dict)
    """For a form with several tests in a record: the mappings of each, by its --TESTCD."""

    @field_validator("domain")
    @classmethod
    def _domain_code(cls, domain: str) -> str:
        if not re.fullmatch(r"[A-Za-z]{2}|(?i:(AD|AP|SUPP)\w+|RELREC)|", domain):
            raise ValueError(f'"{domain}" is not a domain. Give its code, such as AE or LB.')
        return domain

    @field_validator("tests")
    @classmethod
    def _each_has_a_result(cls, tests: dict[str, Columns]) -> dict[str, Columns]:
        for code, columns in tests.items():
            if not any(name[2:] in RESULTS for name in columns):
                raise ValueError(f"{code} maps no result. Map its --ORRES, such as VSORRES.")
        return tests
