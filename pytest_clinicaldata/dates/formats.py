"""The ``format`` of a mapped date: a layout such as %d/%m/%Y, or a count of days or seconds."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

UNKNOWN = r"UNKNOWN|UNKN|UNK|UN|UK|NK|ND|NA|U{1,4}|X{2,4}|\?{1,4}|-99|-{1,4}|"
"""How a part that is not known is spelled, in upper case. The last alternative is a blank."""

_SAS, _EXCEL = datetime(1960, 1, 1), datetime(1899, 12, 30)
SERIALS = {"sas": (_SAS, 86_400), "sas_datetime": (_SAS, 1), "excel": (_EXCEL, 86_400)}
"""The start of each count, and its unit in seconds."""

_DIRECTIVES = {
    "Y": ("year", r"\d{4}"),
    "y": ("year", r"\d\d"),
    "m": ("month", r"\d\d?"),
    "b": ("month", r"[A-Z]{3,9}"),
    "B": ("month", r"[A-Z]{3,9}"),
    "d": ("day", r"\d\d?"),
    "H": ("hour", r"\d\d?"),
    "I": ("hour", r"\d\d?"),
    "M": ("minute", r"\d\d"),
    "S": ("second", r"\d\d"),
    "p": ("half", r"[AP]M"),
}


@lru_cache
def layout_of(format: str) -> re.Pattern[str]:
    """A pattern with a named group for each part. Raises ValueError for a faulty format."""
    pieces = re.findall(r"%.?|[^%]", format, re.DOTALL)
    parts: list[str] = []
    pattern = ""
    for before, piece, after in zip(["", *pieces], pieces, [*pieces[1:], ""], strict=False):
        if not piece.startswith("%"):
            pattern += re.escape(piece.upper())
            continue
        if piece[1:] not in _DIRECTIVES:
            choices = " ".join(f"%{letter}" for letter in _DIRECTIVES)
            raise ValueError(f"{piece} is not a part of a date. Choose from {choices}.")
        part, known = _DIRECTIVES[piece[1:]]
        if part in parts:
            raise ValueError(f'"{format}" has the {part} twice. %m is the month, %M the minute.')
        parts.append(part)
        unknown = UNKNOWN
        if any(other.startswith("%") and other[1:] not in "bBp" for other in (before, after)):
            # With nothing between the numbers, only their widths tell them apart.
            known, unknown = known.rstrip("?"), UNKNOWN.rstrip("|")
        pattern += f"(?P<{part}>{known}|{unknown})"
    if "year" not in parts or ("day" in parts and "month" not in parts):
        raise ValueError(
            f'"{format}" is not a whole date. Write it as in "%d/%m/%Y", where %m is the month, '
            f"or give one of {', '.join(SERIALS)} for a number."
        )
    return re.compile(pattern, re.ASCII)


def digits_in(format: str) -> int:
    """The length of a date in this format if it is all digits, or else 0."""
    return len(format) + 2 * format.count("%Y") if re.fullmatch(r"(%[YymdHMS])+", format) else 0


def from_serial(number: float, format: str) -> str | None:
    """ISO 8601 text for a SAS or Excel number, or None if it is no date."""
    start, unit = SERIALS[format]
    if format == "excel" and number < 61:
        # Excel counts a 29 February 1900 that never was, and shows a blank date as 0.
        return None
    try:
        moment = start + timedelta(seconds=round(number * unit))
    except OverflowError:
        return None
    return moment.date().isoformat() if unit > 1 and number.is_integer() else moment.isoformat()
