"""ISO 8601 durations, such as P3D, PT1.5H, P2W and P0001-02-03T04:05:06."""

import re
from calendar import monthrange
from datetime import datetime, timedelta

_AMOUNT = r"(\d{1,9}(?:[.,]\d+)?|[.,]\d+)"
_BY_UNIT = re.compile(
    "P(?:#Y)?(?:#M)?(?:#W)?(?:#D)?(?:T(?=.)(?:#H)?(?:#M)?(?:#S)?)?".replace("#", _AMOUNT), re.ASCII
)
_LIKE_A_DATE = re.compile(
    r"P(\d{4})-?(\d\d)()-?(\d\d)(?:T(\d\d):?(\d\d):?(\d\d(?:[.,]\d+)?))?", re.ASCII
)
_CARRY_OVER = (9999, 12, 0, 30, 24, 60, 60)
_EPOCH = datetime(1970, 1, 1)
_MONTH_DAYS = 30.436875


def is_duration(text: str) -> bool:
    """A minus may come first, as it does in a planned elapsed time."""
    return _amounts(text.removeprefix("-")) is not None


def moved(seconds: float, duration: str, direction: int) -> float | None:
    """An instant, in seconds from 1970, a duration later (1) or earlier (-1). None if no such."""
    amounts = _amounts(duration)
    if amounts is None:
        return None
    years, months, weeks, days, hours, minutes, rest = (each * direction for each in amounts)
    months += 12 * years
    days += 7 * weeks + (months - int(months)) * _MONTH_DAYS
    try:
        start = _EPOCH + timedelta(seconds=seconds)
        year, month = divmod(start.year * 12 + start.month - 1 + int(months), 12)
        start = start.replace(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))
        end = start + timedelta(days=days, hours=hours, minutes=minutes, seconds=rest)
    except (ValueError, OverflowError):
        return None
    return (end - _EPOCH).total_seconds() // 1


def _amounts(text: str) -> list[float] | None:
    """Years, months, weeks, days, hours, minutes and seconds."""
    match = _BY_UNIT.fullmatch(text) or _LIKE_A_DATE.fullmatch(text)
    given = [part for part in match.groups() if part] if match else []
    # Only the last amount may have a fraction.
    if not match or not given or not all(map(str.isdigit, given[:-1])):
        return None
    amounts = [float((part or "0").replace(",", ".")) for part in match.groups()]
    too_large = any(amount > most for amount, most in zip(amounts, _CARRY_OVER, strict=True))
    return None if match.re is _LIKE_A_DATE and too_large else amounts
