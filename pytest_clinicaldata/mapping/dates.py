"""Mapped dates, and the age between two of them."""

from collections.abc import Callable, Mapping
from datetime import date

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Text
from pytest_clinicaldata.dates import DAY, Dates
from pytest_clinicaldata.dates.parts import PARTS, Parts, clock_of, iso_text, time_parts, with_clock
from pytest_clinicaldata.dates.spellings import read_dates
from pytest_clinicaldata.mapping.values import Values
from pytest_clinicaldata.readers.numbers import clock_text, means_missing, parse_numbers

_NO_DATE = "is not a valid date"
_NO_TIME = "is not a valid date and time"
_YEARS_AHEAD = 10


def latest_year(transfer_date: date | None, *, birth: bool) -> int:
    """The last year that two digits can mean. Other dates may be planned, or mistyped."""
    return (transfer_date or date.today()).year + (0 if birth else _YEARS_AHEAD)


def spelled_dates(values: Values, latest: int, format: str = "") -> Values:
    """Dates in any spelling. Raises ReadError if the order of day and month stays open."""
    pending = values.pending
    read = dict(zip(pending, read_dates(pending, latest, format), strict=True))
    return values.apply(read.__getitem__, _NO_DATE)


def dates_from_parts(parts: Mapping[str, Text], latest: int) -> Values:
    """Dates from a variable for each part."""
    # Days and times are read apart, since each has few distinct values and their pairs many.
    day = {part: text for part, text in parts.items() if part in PARTS[:3]}
    time = {part: text for part, text in parts.items() if part not in day}
    dates = _from_parts(day, lambda each: iso_text(each, latest), " / ")
    return _joined(dates, _from_parts(time, clock_of, ":")) if time else dates


def add_times(dates: Values, times: Text, format: str) -> Values:
    """Dates with a time from another variable. A time with no date is a missing date."""
    return _joined(dates, Values.of(times).apply(lambda text: _clock(text, format), _NO_TIME))


def _from_parts(
    parts: Mapping[str, Text], read: Callable[[Parts], str | None], separator: str
) -> Values:
    group, distinct = arrays.combinations(*parts.values())
    found = [read(dict(zip(parts, map(_known, each), strict=True))) for each in distinct]
    return _outcome(group, found, lambda at: separator.join(distinct[at]).rstrip(" /"), _NO_DATE)


def _joined(dates: Values, clocks: Values) -> Values:
    group, distinct = arrays.combinations(dates.text, clocks.text)
    bad = np.bincount(group, weights=dates.rejected | clocks.rejected, minlength=len(distinct)) > 0
    found = [
        None if unread else with_clock(*each) for unread, each in zip(bad, distinct, strict=True)
    ]
    return _outcome(group, found, lambda at: " ".join(distinct[at]).strip(), _NO_TIME)


def _known(text: str) -> str:
    return "" if means_missing(text) else text.upper()


def _clock(text: str, format: str) -> str | None:
    """Beside a SAS date a number counts seconds, and beside an Excel date it is part of a day."""
    if format in ("sas", "excel"):
        seconds = parse_numbers([text], ".")[0] * (DAY if format == "excel" else 1)
        if 0 <= seconds < DAY:
            text = clock_text(round(seconds))
    parts = time_parts(_known(text))
    return None if parts is None else clock_of(parts)


def _outcome(
    group: arrays.Integers, read: list[str | None], shown: Callable[[int], str], problem: str
) -> Values:
    """What could not be read is ``shown`` in a form that no check takes for a date."""
    texts = [shown(at) if iso is None else iso or None for at, iso in enumerate(read)]
    rejected = np.array([iso is None for iso in read], dtype=bool)[group]
    return Values(arrays.encode(group, texts), rejected, (problem,))


def age_between(birth: Dates, reference: Dates) -> Floats:
    """Completed years. Partial dates give the lower age, if the higher is at most one more."""
    lowest = _years(birth.last_day, reference.first_day)
    highest = _years(birth.first_day, reference.last_day)
    # A birth in the year or month of the reference date did not come after it.
    lowest = np.where(highest >= 0, np.maximum(lowest, 0), lowest)
    return np.where(highest - lowest <= 1, lowest, np.nan)


def _years(start: Floats, end: Floats) -> Floats:
    return np.floor((_as_digits(end) - _as_digits(start)) / 10_000)


def _as_digits(days: Floats) -> Floats:
    """Days from 1970 as numbers such as 20240315, whose difference counts birthdays."""
    day = np.nan_to_num(days).astype("int64").astype("datetime64[D]")
    month = day.astype("datetime64[M]")
    year, month_of_year = np.divmod(month.astype("int64"), 12)
    digits = year * 10_000 + month_of_year * 100 + (day - month).astype("int64")
    return np.where(np.isnan(days), np.nan, digits)
