"""Writing workbooks in which text stays text and no row is dropped."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pytest_clinicaldata.errors import StoreError
from pytest_clinicaldata.files import atomic
from pytest_clinicaldata.reports.xlsx.sheet_cells import MAX_CELL, cell_value, clipped, row_height

Style = Mapping[str, Any]
"""XlsxWriter's format properties, such as ``{"bold": True}``."""

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
HEADER: Style = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F3A5F", "text_wrap": True}

_LINK: Style = {"font_color": "#0B57B0", "underline": 1, "text_wrap": True}
_MAX_NAME = 31
_MAX_HEADING = 120
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_ROWS_MEASURED = 200
_WIDEST = 60
_WIDEST_WRAPPED = 44
_WRAPPED_TITLE = 16


@dataclass(frozen=True)
class Field:
    """A column of a table."""

    title: str
    width: float | None = None
    """In characters. By default it fits the first rows."""
    style: Style = field(default_factory=dict)
    styles: Mapping[Any, Style] = field(default_factory=dict)
    """Further style for the cells that hold certain values."""
    choices: tuple[str, ...] = ()
    """What a drop-down list offers."""
    hidden: bool = False
    printed: bool = True
    """The printout ends before the first column that is not."""


class Book:
    """An open workbook. The rows of a sheet must be written from the top down."""

    def __init__(self, workbook: Any) -> None:
        self.workbook = workbook
        self._names = {"history"}  # Excel keeps this name for itself.
        self._formats: dict[tuple[tuple[str, Any], ...], Any] = {}

    def sheet(self, name: str) -> Any:
        """Add a worksheet, set up for printing, under the nearest valid name that is free."""
        stem = _NOT_IN_NAMES.sub("_", name).strip("' ") or "Sheet"
        free, number = clipped(stem, _MAX_NAME).rstrip("'"), 1
        while free.casefold() in self._names:
            number += 1
            suffix = f" ({number})"
            free = clipped(stem, _MAX_NAME - len(suffix)) + suffix
        self._names.add(free.casefold())
        sheet = self.workbook.add_worksheet(free)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_margins(left=0.4, right=0.4, top=0.7, bottom=0.7)
        sheet.set_footer("&L&A&RPage &P of &N")
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        return sheet

    def format(self, style: Style) -> Any:
        """The workbook's format for a style."""
        key = tuple(sorted(style.items()))
        if key not in self._formats:
            self._formats[key] = self.workbook.add_format({"valign": "top", **style})
        return self._formats[key]

    def write(
        self, sheet: Any, row: int, cells: Iterable[object], style: Style | None = None
    ) -> None:
        """Write one row of text and numbers, counting rows from 0."""
        for column, value in enumerate(cells):
            self.cell(sheet, row, column, value, style or {})

    def cell(self, sheet: Any, row: int, column: int, value: object, style: Style) -> None:
        _write_cell(sheet, row, column, value, self.format(style))

    def link(self, sheet: Any, row: int, column: int, text: str, target: str) -> None:
        """Write text that leads to the sheet called ``target``."""
        quoted = target.replace("'", "''")
        sheet.write_url(row, column, f"internal:'{quoted}'!A1")
        self.cell(sheet, row, column, text, _LINK)

    def table(
        self,
        name: str,
        columns: Sequence[Field | str],
        rows: Iterable[Sequence[object]],
        frozen_columns: int = 0,
        heading: str = "",
    ) -> list[str]:
        """Write a table on as many sheets as it takes, and return their names.

        ``heading`` is printed at the top of each page.
        """
        fields = [Field(column) if isinstance(column, str) else column for column in columns]
        if len(fields) > MAX_COLUMNS:
            raise StoreError(f"The table {name} has more columns than a worksheet can hold.")
        formats = [
            (self.format(f.style), {v: self.format({**f.style, **s}) for v, s in f.styles.items()})
            for f in fields
        ]
        remaining = iter(rows)
        names: list[str] = []
        while (first := list(islice(remaining, min(_ROWS_MEASURED, MAX_ROWS - 1)))) or not names:
            sheet = self.sheet(name)
            names.append(sheet.name)
            wrapped = self._head(sheet, fields, first)
            if heading:
                sheet.set_header("&L" + heading[:_MAX_HEADING].replace("&", "&&"))
            sheet.freeze_panes(1, frozen_columns)
            number = 0
            for number, row in enumerate(islice(chain(first, remaining), MAX_ROWS - 1), 1):
                fit_row(sheet, number, [(row[column], width) for column, width in wrapped])
                for column, (value, (usual, special)) in enumerate(zip(row, formats, strict=True)):
                    _write_cell(sheet, number, column, value, special.get(value, usual))
            _finish(sheet, fields, number)
            # A workbook may have more sheets than a process may have open files.
            sheet._opt_close()
        return names

    def _head(
        self, sheet: Any, fields: list[Field], first: list[Sequence[object]]
    ) -> list[tuple[int, float]]:
        """Write the titles. Returns the number and the width of each column that wraps."""
        wrapped, titles = [], []
        for column, item in enumerate(fields):
            width = item.width or _fitting(item, [str(row[column]) for row in first])
            sheet.set_column(column, column, width, None, {"hidden": item.hidden})
            if not item.hidden:
                titles.append((item.title, width))
                wrapped += [(column, width)] if item.style.get("text_wrap") else []
        fit_row(sheet, 0, titles)
        self.write(sheet, 0, [item.title for item in fields], HEADER)
        sheet.repeat_rows(0)
        return wrapped


@contextmanager
def open_workbook(path: Path) -> Iterator[Book]:
    """Yield a workbook that replaces ``path`` once it has been written in full."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError, XlsxWriterException

    # XlsxWriter leaves its scratch files, which hold subject data, behind when it fails.
    with atomic(path) as temporary, TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        options = {"constant_memory": True, "use_zip64": True, "tmpdir": scratch}
        workbook = Workbook(temporary, options)
        try:
            yield Book(workbook)
            workbook.close()
        except FileCreateError as error:
            raise error.args[0] from None  # The OSError, which atomic() reports.
        except XlsxWriterException as error:
            raise StoreError(f"Cannot write {path}: {error}") from error
        finally:
            for sheet in workbook.worksheets():
                with suppress(OSError):
                    sheet.row_data_fh.close()


def fit_row(sheet: Any, row: int, cells: Iterable[tuple[object, float]]) -> None:
    """Make a row high enough for its wrapped cells, each given with its column's width."""
    if points := row_height(cells):
        sheet.set_row(row, points)


def _write_cell(sheet: Any, row: int, column: int, value: object, cell_format: Any) -> None:
    held = cell_value(value)
    if held == "":
        sheet.write_blank(row, column, None, cell_format)
    elif isinstance(held, str):
        if held.startswith("<r>") and held.endswith("</r>"):
            # XlsxWriter takes such text for its own markup and would not escape it.
            held = held[: MAX_CELL - 1] + " "
        sheet.write_string(row, column, held, cell_format)
    else:
        sheet.write_number(row, column, held, cell_format)


def _fitting(item: Field, cells: list[str]) -> float:
    longest = max((len(line) for cell in cells for line in cell.splitlines()), default=0)
    title = max(map(len, item.title.split("\n")))
    word = max(map(len, item.title.split()), default=0)
    # A long title wraps, and the filter's button covers its end.
    needed = max(longest * 1.2 + 2, min(title, _WRAPPED_TITLE) + 4, word + 5)
    return min(needed, _WIDEST_WRAPPED if item.style.get("text_wrap") else _WIDEST)


def _finish(sheet: Any, fields: list[Field], last_row: int) -> None:
    if fields:
        sheet.autofilter(0, 0, last_row, len(fields) - 1)
    if unprinted := [column for column, item in enumerate(fields) if not item.printed]:
        sheet.print_area(0, 0, last_row, unprinted[0] - 1)
    for column, item in enumerate(fields):
        if item.choices and last_row:
            options = {"validate": "list", "source": list(item.choices)}
            sheet.data_validation(1, column, last_row, column, options)
