"""A report that is a series of titled tables: capped in the terminal, and whole in a file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pytest_clinicaldata.files import write_text
from pytest_clinicaldata.readers.numbers import number_text
from pytest_clinicaldata.reports.text import table
from pytest_clinicaldata.reports.wording import visible
from pytest_clinicaldata.reports.xlsx.sheets import HEADER, Book, Field, Style, open_workbook

SUFFIXES = (".xlsx", ".txt")
_LINK: Style = {"font_color": "#0563C1", "underline": 1}
_LEFT: Style = {"align": "left"}
_SHADES: dict[str, Style] = {
    "error": {"bg_color": "#F8D7DA"},
    "fails": {"bg_color": "#F8D7DA"},
    "warns": {"bg_color": "#FFF3CD"},
}


@dataclass(frozen=True)
class Section:
    """One table of a report."""

    title: str
    table: pd.DataFrame
    result: str = ""
    """What its rows amount to: error, fails, warns or lists."""

    @property
    def heading(self) -> str:
        """The title with the number of rows."""
        return f"{self.title}: {len(self.table):,}" if len(self.table) else f"{self.title}: none"


@dataclass(frozen=True)
class Report:
    """A title, the facts to show first, and the tables."""

    title: str
    facts: Mapping[str, str | int | float]
    sections: Sequence[Section] = field(default_factory=tuple)


def report_lines(
    report: Report, rows: int | None = None, width: int | None = None
) -> Iterator[str]:
    """The report as text, with at most ``rows`` of each table."""
    yield visible(report.title)
    longest = max(map(len, report.facts), default=0)
    for name, value in report.facts.items():
        text = f"{value:,}" if isinstance(value, int) else _text(value)
        yield visible(f"  {name.ljust(longest)}  {text}")
    for section in report.sections:
        yield ""
        yield from section_lines(section, rows, width)


def section_lines(section: Section, rows: int | None, width: int | None) -> Iterator[str]:
    """The title with the number of rows, then at most ``rows`` of them."""
    count = len(section.table)
    yield section.heading
    if count:
        shown = section.table.iloc[:rows]
        # Numbers that apply to none of these rows, such as the difference of two words, go unsaid.
        useful = (n for n, values in shown.items() if values.dtype != float or values.notna().any())
        yield from table({str(n): list(map(_text, shown[n].tolist())) for n in useful}, width)
        if len(shown) < count:
            yield f"  First {len(shown):,} of {count:,} shown."


def write_report(report: Report, path: Path) -> None:
    """Write the whole report as a workbook, or as text if the name ends in .txt."""
    if path.suffix.lower() == ".txt":
        write_text(path, "\n".join(report_lines(report)) + "\n")
        return
    with open_workbook(path) as book:
        navigation = book.sheet("Contents")
        sheets = [_write_table(book, each) if len(each.table) else [] for each in report.sections]
        _write_navigation(book, navigation, report, sheets)


def _write_table(book: Book, section: Section) -> list[str]:
    fields = [Field(str(name), style=_LEFT) for name in section.table]
    rows = section.table.itertuples(index=False, name=None)
    return book.table(section.title, fields, rows, frozen_columns=2)


def _write_navigation(book: Book, sheet: Any, report: Report, sheets: list[list[str]]) -> None:
    titles = [*report.facts, *(section.title for section in report.sections)]
    sheet.set_column(0, 0, min(max(map(len, titles)) + 2, 90))
    sheet.set_column(1, 2, 12)
    sheet.set_column(3, 3, 36)
    sheet.hide_gridlines(2)
    book.write(sheet, 0, [report.title], {"bold": True, "font_size": 14})
    for row, fact in enumerate(report.facts.items(), start=2):
        book.write(sheet, row, fact, _LEFT)
    row = len(report.facts) + 3
    judged = any(section.result for section in report.sections)
    book.write(sheet, row, ["Table", "Rows", "Result" if judged else "", "Sheet"], HEADER)
    for section, names in zip(report.sections, sheets, strict=True):
        result = section.result if names else ""
        for name in names or [""]:
            row += 1
            style = {**_LEFT, **_SHADES.get(result, {})}
            book.write(sheet, row, [section.title, len(section.table), result], style)
            if name:
                target = "internal:'{}'!A1".format(name.replace("'", "''"))
                sheet.write_url(row, 3, target, book.format(_LINK), name)


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else number_text(value)
    return "" if value is None else str(value)
