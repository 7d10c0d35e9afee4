"""A sheet of a workbook as a dataset. Every cell becomes text, as in a CSV file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pytest_clinicaldata.errors import ReadError, suggest
from pytest_clinicaldata.readers.header import SAMPLE_ROWS, Header, Row, find_header
from pytest_clinicaldata.readers.numbers import shows_decimal_commas
from pytest_clinicaldata.readers.table import ReadOptions, Source, Table, Variable
from pytest_clinicaldata.readers.workbook.sheets import Sheet, read_sheets


def members(path: Path) -> list[str]:
    return list(read_sheets(path))


def read_header(source: Source, options: ReadOptions) -> tuple[Variable, ...]:
    _, header = _open(source, options)
    return header.variables() if all(header.names) else read_table(source, options).variables


def read_table(source: Source, options: ReadOptions) -> Table:
    sheet, header = _open(source, options)
    columns = [column[header.last_row :].remove_unused_categories() for column in sheet]
    commas = shows_decimal_commas(column.categories for column in columns)
    return replace(header.table(columns), decimal="," if commas else None)


def _open(source: Source, options: ReadOptions) -> tuple[Sheet, Header]:
    sheet = _choose(read_sheets(source.path, decimal_commas=options.decimal == ","), source.member)
    rows = _first_rows(sheet, SAMPLE_ROWS + (options.header_row or 0))
    return sheet, find_header(rows, options.header_row)


def _choose(sheets: dict[str, Sheet], member: str | None) -> Sheet:
    if not sheets:
        raise ReadError("every sheet is empty. Even a dataset with no records has a row of names.")
    if member is None and len(sheets) > 1:
        raise ReadError(f"it has several sheets ({', '.join(sheets)}). Name one of them.")
    if member is not None and member not in sheets:
        raise ReadError(f"that sheet is absent or empty.{suggest(member, sheets)}")
    return sheets[member or next(iter(sheets))]


def _first_rows(sheet: Sheet, count: int) -> list[Row]:
    filled = np.logical_or.reduce([column.codes >= 0 for column in sheet])
    positions = np.flatnonzero(filled)[:count]
    cells = [
        np.append(column.categories.to_numpy(), "")[column.codes[positions]] for column in sheet
    ]
    return [
        Row(position + 1, row)
        for position, row in zip(positions.tolist(), zip(*cells, strict=True), strict=True)
    ]
