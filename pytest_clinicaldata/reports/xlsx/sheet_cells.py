"""What a cell can hold, and how high its row must be."""

import math
import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from numbers import Real

MAX_CELL = 32_767
CUT = " [cut: too long for a cell]"

_LINE_POINTS = 15
_MOST_LINES = 27
_SURROGATES = re.compile(r"[\ud800-\udfff]")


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
