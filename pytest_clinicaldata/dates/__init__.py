"""Dates as intervals, and the ways people spell them."""

from pytest_clinicaldata.dates.durations import is_duration
from pytest_clinicaldata.dates.intervals import DAY, Dates, Interval, interval

__all__ = ["DAY", "Dates", "Interval", "interval", "is_duration"]
