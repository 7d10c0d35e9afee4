"""Numbers, dates and times as one kind of thing that can be ordered and subtracted."""

import math
import re

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Text
from pytest_clinicaldata.dates import Interval, interval

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?", re.ASCII)


def quantity(text: str) -> float:
    """A number, a full date in seconds from 1970, a time in seconds from midnight, or NaN."""
    if NUMBER.fullmatch(text):
        number = float(text.replace(",", ".").lower().replace("d", "e"))
        return number if math.isfinite(number) else math.nan
    if clock := _CLOCK.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3] or 0)
    found = moment(text)
    return found.first if found and found.year and found.month and found.day else math.nan


def quantities(text: Text) -> Floats:
    return np.array([*map(quantity, arrays.distinct(text)), np.nan], np.float64).take(text.codes)


def moment(text: str) -> Interval | None:
    """REDCap has a space before the time, and XML allows a zone after a date."""
    text = re.sub(r"^(\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)$", r"\1", text)
    return interval(re.sub(r" (\d):", r"T0\1:", text).replace(" ", "T"))
