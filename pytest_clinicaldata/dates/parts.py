"""From the parts of a date, as people write them, to ISO 8601 text.

Here and in ``spellings``, None is a value that cannot be read and empty text is a missing one.
"""

import re
from collections.abc import Mapping

from pytest_clinicaldata.dates.formats import UNKNOWN
from pytest_clinicaldata.dates.intervals import interval

PARTS = ("year", "month", "day", "hour", "minute", "second")
_MONTH_NAMES = re.findall(
    r"\w+", "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
)
MONTHS = {"SEPT": 9} | {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES, start=1)
    for spelling in (name, name[:3])
}
CLOCK = (
    rf"(?P<hour>\d\d?|{UNKNOWN}):(?P<minute>\d\d|{UNKNOWN})"
    rf"(?::(?P<second>\d\d|{UNKNOWN})(?:[.,]\d+)?)? ?(?P<half>[AP]M)?"
    r"(?: ?(?:Z|UTC|GMT|[+-]\d\d:?\d\d))?"
)
_TIMES = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        # A spreadsheet or a database puts a bare time on the day that it counts from.
        rf"(?:(?:1899-12-3[01]|19[067]0-01-01)[T ]|T)?{CLOCK}",
        r"(?P<hour>\d\d?)[.H]?(?P<minute>\d\d)",
        r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)",
        r"(?P<hour>\d\d?) ?(?P<half>[AP]M)",
        rf"(?P<hour>{UNKNOWN})",
    )
]
_UNKNOWN = re.compile(UNKNOWN)
_WHOLE_NUMBER = re.compile(r"(\d{1,4})(?:\.0*)?", re.ASCII)

Parts = Mapping[str, str | None]
"""Upper-case text by the names in PARTS, and AM or PM under ``half``."""


def is_unknown(part: str | None) -> bool:
    return not part or _UNKNOWN.fullmatch(part) is not None


def time_parts(text: str) -> Parts | None:
    """The parts of a time that stands alone, or None if it is not a time."""
    matches = (pattern.fullmatch(text) for pattern in _TIMES)
    return next((match.groupdict() for match in matches if match), None)


def iso_text(parts: Parts, latest_year: int) -> str | None:
    """Join the parts. A two-digit year is the last such year up to ``latest_year``."""
    numbers: dict[str, int] = {}
    for name in PARTS:
        text = parts.get(name) or ""
        if name == "month" and text in MONTHS:
            numbers[name] = MONTHS[text]
        elif match := _WHOLE_NUMBER.fullmatch(text):
            numbers[name] = int(match[1])
            if name == "year" and len(match[1]) <= 2:
                numbers[name] = latest_year - (latest_year - numbers[name]) % 100
        elif not is_unknown(text):
            return None
    if not numbers.keys() & PARTS[:3]:
        return ""
    if (half := parts.get("half")) in ("AM", "PM") and "hour" in numbers:
        if numbers["hour"] > 12:
            return None
        numbers["hour"] = numbers["hour"] % 12 + (12 if half == "PM" else 0)
    last = max(map(PARTS.index, numbers))
    text = "".join(
        mark + (f"{numbers[name]:0{4 if name == 'year' else 2}}" if name in numbers else "-")
        for mark, name in zip(("", "-", "-", "T", ":", ":"), PARTS[: last + 1], strict=False)
    )
    return text if interval(text) else None


def clock_of(time: Parts) -> str | None:
    """What follows the T in ISO 8601."""
    stamped = iso_text({**time, "year": "2000", "month": "1", "day": "1"}, 2000)
    return stamped and stamped.partition("T")[2]


def with_clock(date: str, clock: str) -> str | None:
    """An ISO 8601 date with a time from another variable. It must not have another of its own."""
    day, _, own = date.partition("T")
    # Systems store a date alone as midnight, which says nothing about the time.
    if own.strip("0:."):
        return date if own.startswith(clock.removesuffix(":00")) else None
    if not clock or not day:
        return day
    if len(day) == len("2024-03-15"):
        return f"{day}T{clock}"
    missing_parts = 3 - len(re.findall(r"(?:^|-)(?:\d+|-)", day))
    text = f"{day}{'--' * missing_parts}T{clock}"
    return text if interval(text) else None
