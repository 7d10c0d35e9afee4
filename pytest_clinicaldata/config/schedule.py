"""The [transfer_schedule] table: when transfers are due."""

import re
from bisect import bisect_right
from calendar import monthrange
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import count
from typing import Self

from pydantic import field_validator, model_validator

from pytest_clinicaldata.config.section import Section

_INTERVAL = re.compile(r"\s*([1-9]\d{0,2})?\s*(day|week|month)s?\s*", re.IGNORECASE)


class TransferSchedule(Section):
    """Either ``first`` and ``every``, or ``dates``."""

    first: date | None = None
    every: str | None = None
    """Such as ``4 weeks`` or ``month``."""
    dates: tuple[date, ...] = ()

    @field_validator("every")
    @classmethod
    def _interval(cls, every: str) -> str:
        if not _INTERVAL.fullmatch(every):
            raise ValueError(f'should be such as "10 days", "4 weeks" or "1 month", not "{every}".')
        return every

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        stated = (self.first is not None, self.every is not None, bool(self.dates))
        if stated not in ((True, True, False), (False, False, True)):
            raise ValueError("give both first and every, or else a list of dates.")
        return self

    def due_dates(self, days: Sequence[date]) -> list[date | None]:
        """For transfers that came on these days, in order, the day on which each was due.

        A transfer meets the due date nearest to it. If earlier ones were missed, it has been due
        since the first of those. It is None for an extra transfer, whose date was met already.
        """
        if not days:
            return []
        dues = []
        for due in self._dates():
            dues.append(due)
            if due > max(days) and len(dues) > 1:
                break
        found: list[date | None] = []
        waiting = None
        for day in days:
            nearest = bisect_right(dues, day)
            if nearest == len(dues) or (nearest and day - dues[nearest - 1] <= dues[nearest] - day):
                nearest -= 1
            # What came before the first transfer on record is not known.
            waiting = nearest if waiting is None else waiting
            early = len(dues) > 1 and dues[0] - day > (dues[1] - dues[0]) / 2
            if waiting > nearest or early:
                found.append(None)
            else:
                found.append(dues[waiting])
                waiting = nearest + 1
        return found

    def _dates(self) -> Iterator[date]:
        interval = _INTERVAL.fullmatch(self.every or "")
        if self.first is None or interval is None:
            yield from sorted(set(self.dates))
            return
        unit = interval[2].lower()
        for steps in count(0, int(interval[1] or 1)):
            if unit == "month":
                year, month = divmod(12 * self.first.year + self.first.month - 1 + steps, 12)
                yield date(year, month + 1, min(self.first.day, monthrange(year, month + 1)[1]))
            else:
                yield self.first + timedelta(**{f"{unit}s": steps})
