"""What a cell can hold, and writing a table's rows in bulk."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import lru_cache
from html import escape
from numbers import Real
from typing import Any

MAX_CELL = 32_767
CUT = " [cut: too long for a cell]"

_LINE_POINTS = 15
_MOST_LINES = 27
_SURROGATES = re.compile(r"[\ud800-\udfff]")
# What XML cannot hold is spelled _x0001_, and so the first mark of text that looks like that.
_SPELLED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def cell_value(value: object) -> str | Real:
    """A number that a cell holds exactly, or else text. It is empty for a missing value."""
    if not isinstance(value, str):
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return ""
        if isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < 1e15:
            return value
    text = value.isoformat() if isinstance(value, date) else str(value)
    if not text.isascii():
        text = _SURROGATES.sub("\ufffd", text)
    if len(text) > MAX_CELL // 2 and clipped(text, MAX_CELL) != text:
        text = clipped(text, MAX_CELL - len(CUT)) + CUT
    return text


def clipped(text: str, limit: int) -> str:
    """Excel counts a character outside the basic plane as two."""
    return text.encode("utf-16-le")[: 2 * limit].decode("utf-16-le", errors="ignore")


def row_height(cells: Iterable[tuple[object, float]]) -> int | None:
    """The points that wrapped cells need, each given with its column's width. None for one line.

    Excel would see to this by itself, but LibreOffice lets the lines overlap.
    """
    lines = max([_lines(str(value), int(width)) for value, width in cells], default=1)
    return _LINE_POINTS * min(lines, _MOST_LINES) if lines > 1 else None


@lru_cache(maxsize=4096)
def _lines(text: str, width: int) -> int:
    # Capitals, which data is full of, are wider than the digits that widths are counted in.
    room = max(int(width * (0.85 if text.isupper() else 1)) - 1, 1)
    line = rf"\S.{{0,{room - 1}}}(?!\S)|\S{{{room}}}|\n(?=\n)"
    return len(re.findall(line, text[: room * _MOST_LINES]))


def write_rows(
    sheet: Any,
    rows: Iterable[Sequence[object]],
    formats: Sequence[tuple[Any, Mapping[Any, Any]]],
    wrapped: Sequence[tuple[int, float]],
) -> int:
    """Write all the rows below a sheet's titles, and return how many there were.

    ``formats`` has each column's format, and others for certain values. ``wrapped`` has the number
    and the width of each column that wraps. XlsxWriter's call for each cell would take most of the
    time of a large run, so the rows go straight into the file that it keeps them in.
    """
    from xlsxwriter.utility import xl_col_to_name

    columns = [
        (xl_col_to_name(at), usual._get_xf_index(), {v: f._get_xf_index() for v, f in by.items()})
        for at, (usual, by) in enumerate(formats)
    ]
    sheet._write_single_row(1)
    count = 0
    for count, row in enumerate(rows, 1):
        number = str(count + 1)
        cells = [
            f'<c r="{letters}{number}" s="{special.get(value, usual)}"{_content(value)}'
            for value, (letters, usual, special) in zip(row, columns, strict=True)
        ]
        points = row_height([(row[column], width) for column, width in wrapped])
        height = f' ht="{points}" customHeight="1"' if points else ""
        sheet.row_data_fh.write(f'<row r="{number}"{height}>{"".join(cells)}</row>')
    sheet.dim_rowmax = count
    # A workbook may have more sheets than a process may have open files.
    sheet._opt_close()
    return count


@lru_cache(maxsize=8192, typed=True)
def _content(value: object) -> str:
    held = cell_value(value)
    if not isinstance(held, str):
        return f"><v>{float(held):.16G}</v></c>"
    text = escape(_SPELLED.sub(lambda match: f"_x{ord(match[0]):04X}_", held), quote=False)
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>' if text else "/>"
