"""What a cell can hold, and how high its row must be."""

import math
import re
from collections.abc import Iterable
from datetime import date
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pytest_clinicaldata.arrays import Integers

MAX_CELL = 32_767
CUT = " [cut: too long for a cell]"
LINE_POINTS = 15

_MEASURED = 3_000
_MOST_LINES = 27
_SURROGATES = re.compile(r"[\ud800-\udfff]")


def cell_value(value: object) -> str | Real:
    """A number that a cell holds exactly, or else text. It is empty for a missing value."""
    if not isinstance(value, str):
        if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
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
    lines = 1
    for value, width in cells:
        text = str(value)
        lines = max(lines, len(re.findall(_line(width, text.isupper()), text[:_MEASURED])))
    return LINE_POINTS * min(lines, _MOST_LINES) if lines > 1 else None


def line_counts(texts: pa.Array, width: float) -> Integers:
    """The lines that each text takes in a column that wraps."""
    counts = np.ones(len(texts), dtype=np.int32)
    long = np.asarray(pc.binary_length(texts)) > _room(width, capitals=True)
    if not (long := long | np.asarray(pc.match_substring(texts, "\n"))).any():
        return counts
    upper = np.asarray(pc.ascii_is_upper(texts))
    for capitals in (False, True):
        if (chosen := long & (upper == capitals)).any():
            counts[chosen] = pc.count_substring_regex(texts.filter(chosen), _line(width, capitals))
    return np.clip(counts, 1, _MOST_LINES)


def _line(width: float, capitals: bool) -> str:
    """A pattern for one line of wrapped text."""
    room = _room(width, capitals)
    return rf"\S.{{0,{room - 1}}}(?:\s|$)|\S{{{room}}}|\n"


def _room(width: float, capitals: bool) -> int:
    # Capitals, which data is full of, are wider than the digits that widths are counted in.
    return max(int(width * (0.85 if capitals else 1)) - 1, 1)
