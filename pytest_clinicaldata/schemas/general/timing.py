"""Checks of every findings dataset: that the time points of a visit follow the clock."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.visit_order import previous_step
from pytest_clinicaldata.schemas.general.variables import AT_VISIT, standing_for
from pytest_clinicaldata.study.facts import scheduled
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.tables.dataset import Dataset

_SERIES = ("USUBJID", "VISITNUM", "--TPTREF", "--CAT", "--SPEC")


def timed_points(data: Dataset) -> tuple[Dataset, Note]:
    """One record for each time point that has a time of day, and the scope that they make."""
    timed = data["--DTC"].dates.has("year", "month", "day", "hour")
    if timed.any():
        timed &= took_place(data) & data["USUBJID"].present
    at = np.flatnonzero(timed)
    key = data.existing(*_SERIES, "--TPTNUM", "--TPT", "--DTC")
    first = arrays.first_of_each(arrays.groups(*(data[name].key[at] for name in key)))
    return data.take(at[first]), Note(among=timed)


@check("GE056", severity="warning", needs="USUBJID VISITNUM --TPTNUM --DTC", optional=True)
def time_point_out_of_order(data: Dataset) -> Iterator[Findings | Note]:
    """A time point is timed before the one that precedes it at the visit.

    Time points go by --TPTNUM, within a scheduled visit, reference, category and specimen. Only
    records with a time of day count, with one finding for each time point. The time is wrong, or
    two samples were swapped, which distorts a concentration curve.
    """
    own, scope = timed_points(data)
    yield scope
    if not len(own):
        return
    series, numbers, dates = own.existing(*_SERIES), own["--TPTNUM"].numbers, own["--DTC"].dates
    among, step = scheduled(own) & ~np.isnan(numbers), own.groups(*series, "--TPTNUM")
    previous = previous_step(own.groups(*series), step, numbers, dates, among)
    before = Dates(dates.text.take(previous, allow_fill=True))
    point = own.get("--TPT", "--TPTNUM")
    yield flag(
        standing_for(own, *AT_VISIT),
        dates.before(before),
        f"{{{point.name}}} is timed {{--DTC}}, before {{Previous}} at {{Previous time}}. "
        "Please check both times.",
        about=["--DTC", point.name],
        against={"Previous": point.text.take(previous, allow_fill=True), "Previous time": before},
    )
