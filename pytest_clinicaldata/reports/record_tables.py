"""A result's records as capped tables of text, for the reports that people read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

from pytest_clinicaldata.checks.findings import BLANK
from pytest_clinicaldata.checks.result import Result
from pytest_clinicaldata.reports.folder import CSV
from pytest_clinicaldata.reports.text import shorten
from pytest_clinicaldata.reports.wording import first_findings

Role = Literal["place", "status", "value", "fault", "sentence"]
_PLACES = {"subject": "Subject", "site": "Site", "visit": "Visit", "file": "File", "row": "Record"}
_SENTENCE = 3
"""A query is read whole, so it may be this many times as long as a value."""


class Caps(NamedTuple):
    """The most that one table shows."""

    rows: int
    variables: int
    characters: int


@dataclass(frozen=True)
class TableColumn:
    name: str
    label: str
    role: Role
    cells: list[str]


@dataclass(frozen=True)
class RecordTable:
    caption: str
    columns: list[TableColumn]
    omitted: str
    """What the caps left out. Empty if the table is whole."""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def record_tables(result: Result, caps: Caps) -> list[RecordTable]:
    """The findings, the listing and the resolved findings, as far as the result has them."""
    tables = []
    if len(result.findings):
        tables.append(_findings(result, caps))
    if result.listing is not None and len(result.listing):
        tables.append(_listing(result, result.listing, caps))
    if len(result.resolved):
        tables.append(_resolved(result, caps))
    return tables


def _findings(result: Result, caps: Caps) -> RecordTable:
    chosen = first_findings(result, caps.rows)
    findings = result.findings.loc[chosen]
    # Where there are too many variables, those at fault are the last to go.
    kept = sorted(result.values, key=lambda name: name not in result.at_fault)[: caps.variables]
    values = result.values.loc[chosen, [name for name in result.values if name in kept]]
    columns = [*_places(findings), TableColumn("Status", "", "status", _text(findings["status"]))]
    for name, cells in values.items():
        label = result.labels.get(str(name), "")
        if name in result.at_fault:
            columns.append(TableColumn(str(name), label, "fault", _text(cells, missing=BLANK)))
        else:
            columns.append(TableColumn(str(name), label, "value", _text(cells)))
    columns += _sentences(findings, message="Query", comment="Review comment")
    return _capped("", columns, result.values.shape[1], len(result.findings), "findings", caps)


def _listing(result: Result, listing: pd.DataFrame, caps: Caps) -> RecordTable:
    columns = [
        TableColumn(str(name), result.labels.get(str(name), ""), "value", _text(cells))
        for name, cells in listing.iloc[: caps.rows, : caps.variables].items()
    ]
    caption = "Listing" if len(result.findings) else ""
    return _capped(caption, columns, listing.shape[1], len(listing), "rows", caps)


def _resolved(result: Result, caps: Caps) -> RecordTable:
    resolved = result.resolved.head(caps.rows)
    sentences = _sentences(
        resolved, values="Values then", message="Query", comment="Review comment"
    )
    caption = "Resolved since the earlier transfer"
    columns = [*_places(resolved), *sentences]
    return _capped(caption, columns, 0, len(result.resolved), "resolved findings", caps)


def _places(findings: pd.DataFrame) -> list[TableColumn]:
    places = {heading: _text(findings[name]) for name, heading in _PLACES.items()}
    places["Record"] = ["" if row == "0" else row for row in places["Record"]]
    return [TableColumn(name, "", "place", cells) for name, cells in places.items() if any(cells)]


def _sentences(findings: pd.DataFrame, **headings: str) -> list[TableColumn]:
    texts = {heading: _text(findings[name]) for name, heading in headings.items()}
    return [TableColumn(name, "", "sentence", cells) for name, cells in texts.items() if any(cells)]


def _text(values: "pd.Series[str]", missing: str = "") -> list[str]:
    """NaN stands for a variable that has nothing to do with the finding, and stays blank."""
    return [str(value) or missing if pd.notna(value) else "" for value in values.tolist()]


def _capped(
    caption: str, columns: Sequence[TableColumn], variables: int, rows: int, noun: str, caps: Caps
) -> RecordTable:
    short = []
    for column in columns:
        width = caps.characters * (_SENTENCE if column.role == "sentence" else 1)
        name, label, *cells = (
            shorten(t, width) for t in (column.name, column.label, *column.cells)
        )
        short.append(TableColumn(name, label, column.role, cells))
    omitted = []
    if rows > caps.rows:
        omitted.append(f"First {caps.rows:,} of {rows:,} {noun} shown.")
    if variables > caps.variables:
        omitted.append(f"{caps.variables:,} of {variables:,} variables shown.")
    if short != list(columns):
        omitted.append('Long text is cut, and ends in "...".')
    if omitted and noun != "rows":
        omitted.append(f"{CSV} has them all.")
    return RecordTable(caption, short, " ".join(omitted))
