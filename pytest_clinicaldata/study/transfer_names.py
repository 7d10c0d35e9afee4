"""What the names of transfers say: their dates, their order, and whether the last is the latest."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cache
from itertools import pairwise

from pytest_clinicaldata.dates.parts import MONTHS
from pytest_clinicaldata.phrases import some

_MONTH = (
    r"(?P<m>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_YEAR, _GAP, _DAY = r"(?P<y>(?:19|20)\d\d)", r"[-_., ]*", r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_DAYS = (
    rf"(?<!\d){_YEAR}[-_. ]?(?P<m>\d\d)[-_. ]?(?P<d>\d\d)",
    rf"(?<!\d){_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}(?!\d)",
    rf"(?<!\d){_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}(?!\d)",
    rf"(?<![a-z]){_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}(?!\d)",
    rf"(?<!\d){_YEAR}[-_.](?P<m>\d\d?)[-_.]{_DAY}(?!\d)",
)
"""A whole date that has one meaning."""
_NUMBERS = (
    rf"(?<!\d)(\d\d?)[-_. ](\d\d?)[-_. ]{_YEAR}(?!\d)",
    rf"(?<!\d)(\d\d)(\d\d){_YEAR}(?!\d)",
    r"(?<!\d)(\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)",
)
_READINGS = ("ymd", "dmy", "mdy")
_LONGEST_PAUSE = timedelta(days=730)
_ROUGH = (
    rf"(?<!\d){_DAY}{_GAP}{_MONTH}{_GAP}(?P<y>\d\d)(?!\d)",
    rf"(?<![a-z]){_MONTH}{_GAP}{_YEAR}(?!\d)",
    rf"(?<!\d){_YEAR}{_GAP}{_MONTH}",
    rf"(?<!\d){_YEAR}[-_.](?P<m>\d\d)(?!\d)",
    rf"(?<!\d)(?P<m>\d\d)[-_.]{_YEAR}(?!\d)",
)
"""Enough to put a name in order, though not to date its transfer."""
_EARLIER = r"prev(ious)?|prior|old(er)?|earlier|archive[ds]?|backups?|bak|superseded|obsolete"
_LATEST = r"current|latest|new(est)?"
_FILLER = r"data(sets)?|transfers?|exports?|deliver(y|ies)|versions?|raw"
_NUMBERED = re.compile(r"(\D*)(\d+)")
_RESENT = re.compile(r"[-_. (]*(v|rev|r)?[-_. ]?\d+\)?")


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts transfer10 after transfer9."""
    parts = re.findall(r"(\d*)(\D*)", name.casefold())
    return [(int(digits) if digits else -1, letters) for digits, letters in parts]


def date_in(name: str) -> date | None:
    """The day that a name gives, if it can mean no other."""
    return _first_date(_DAYS, name)


def is_dated(name: str) -> bool:
    """Whether a name holds anything that reads as a day or a month."""
    return bool(_readings(name))


def says_earlier(name: str) -> bool:
    """Such as Previous or old_data. 2025-09-30_prior_to_lock does not."""
    return _says(_EARLIER, name) and not is_dated(name)


def in_order(names: Iterable[str]) -> list[str]:
    """From the oldest: in natural order, within which the dated names change places by date."""
    ordered = sorted(set(names), key=lambda name: (_rank(name), natural_order(name), name))
    dated = [name for name in ordered if is_dated(name)]
    by_date = iter(next(iter(_orders(dated)), dated))
    return [next(by_date) if is_dated(name) else name for name in ordered]


def doubt_about_last(names: Sequence[str]) -> str:
    """Why the last of some ordered names may not be the latest. Empty if it plainly is."""
    names = [name for name in names if not says_earlier(name)]
    if len(names) < 2:
        return ""
    undated = [name for name in names if not is_dated(name)]
    if not undated:
        return _doubt_about_dates(names)
    if _numbered_in_order(names):
        return ""
    if len(undated) < len(names):
        return f"there is no date in the name of {some(undated)}"
    return f"the names {some(names[::-1])} are neither dates nor numbered alike"


def plainly_after(name: str, other: str) -> bool:
    """Whether two names alone show that the first is the later transfer."""
    pair = [other, name]
    return in_order(pair) == pair and not doubt_about_last(pair)


def _doubt_about_dates(names: Sequence[str]) -> str:
    if len({order[-1] for order in _orders(names)}) != 1:
        return f"the dates in {some(names[::-1])} can be read in more than one order"
    before, last = names[-2:]
    if _readings(before) == _readings(last):
        alike = re.sub(r"\d+", "#", before) == re.sub(r"\d+", "#", last)
        if not alike and not _RESENT.fullmatch(last.removeprefix(before).lower()):
            return f"{before} has the same date"
    return ""


def _numbered_in_order(names: Sequence[str]) -> bool:
    """Such as t9 and t10_final, but not Q4_2024 and Q1_2025, nor 30SEP and 01OCT."""
    starts = [match for name in names if (match := _NUMBERED.match(name.casefold()))]
    stems = {re.sub(r"[-_. ]", "", match[1]) for match in starts}
    if len(starts) < len(names) or len(stems) > 1:
        return False
    alike = re.sub(r"\d+", "#", names[-2]) == re.sub(r"\d+", "#", names[-1])
    calendar = [_year_and_month(name) for name in names]
    in_time = not any(calendar[-1]) or calendar[-1] == max(calendar)
    return in_time and (alike or int(starts[-2][2]) < int(starts[-1][2]))


def _year_and_month(name: str) -> tuple[int, int]:
    year = re.search(rf"(?<!\d){_YEAR}(?!\d)", name)
    month = re.search(rf"(?<![a-z]){_MONTH}", name.lower())
    return int(year[0]) if year else 0, _month(month[0]) if month else 0


def _orders(names: Sequence[str]) -> list[list[str]]:
    """The names by date, for each way of reading numbers that makes a date of them all."""
    orders = [
        sorted((_readings(name)[way], place, name) for place, name in enumerate(names))
        for way in _READINGS
        if all(way in _readings(name) for name in names)
    ]
    # Read with the day first, 250930 and 251001 would be 29 years apart.
    likely = [o for o in orders if all(b[0] - a[0] <= _LONGEST_PAUSE for a, b in pairwise(o))]
    return [[name for _, _, name in order] for order in likely or orders]


@cache
def _readings(name: str) -> dict[str, date]:
    """The date in a name, by the order in which day, month and year are taken to be written."""
    if day := date_in(name):
        return dict.fromkeys(_READINGS, day)
    for match in filter(None, (re.search(pattern, name) for pattern in _NUMBERS)):
        days = {way: _date(dict(zip(way, match.groups(), strict=True))) for way in _READINGS}
        if possible := {way: day for way, day in days.items() if day}:
            return possible
    rough = _first_date(_ROUGH, name)
    return dict.fromkeys(_READINGS, rough) if rough else {}


def _first_date(patterns: Sequence[str], name: str) -> date | None:
    matches = (match for pattern in patterns for match in re.finditer(pattern, name.lower()))
    return next(filter(None, (_date(match.groupdict()) for match in matches)), None)


def _date(parts: dict[str, str]) -> date | None:
    year = int(parts["y"])
    with suppress(ValueError):
        return date(year + 2000 * (year < 100), _month(parts["m"]), int(parts.get("d", 1)))
    return None


def _month(text: str) -> int:
    return int(text) if text.isdecimal() else MONTHS[text[:3].upper()]


def _rank(name: str) -> int:
    return 0 if says_earlier(name) else 2 if _says(_LATEST, name) else 1


def _says(meaning: str, name: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    telling = [word for word in words if not re.fullmatch(_FILLER, word)]
    return bool(telling) and all(re.fullmatch(meaning, word) for word in telling)
