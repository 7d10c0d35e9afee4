"""Assessments against the time of the dose."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.schemas.general.timing import timed_points
from pytest_clinicaldata.schemas.general.variables import AT_VISIT, standing_for
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.dosing import DOSE_DATES, exposure
from pytest_clinicaldata.study.facts.groups import lowest_of_each
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.tables.dataset import Dataset

_HALF_A_DAY = 12 * 3600


@check(
    "GE057",
    severity="warning",
    needs=["USUBJID", "--TESTCD", "--TPT", "--DTC", DOSE_DATES],
    may_be_blank="--TPT",
    optional=True,
)
def wrong_side_of_the_dose(
    data: Dataset,
    study: Study,
    *,
    before: str = r"^PRE[- ]?(DOSE|INFUSION|INJECTION)",
    after: str = r"POST[- ]?(DOSE|INFUSION|INJECTION)",
) -> Iterator[Findings | Note]:
    """A time point before the dose is timed after it, or one after the dose before it.

    `before` and `after` match --TPT, and both the record and the dose need a time of day. The first
    is reported within 12 hours after the day's last dose, and the second before the subject's first
    dose. A trough or a baseline that was taken on the drug is neither.
    """
    doses = exposure(study)
    starts, given = doses.get("--STDTC").dates, took_place(doses)
    if not starts.has("hour").any():
        raise CannotRunError("No dose has a time of day.")
    own, _ = timed_points(data)
    days = arrays.concatenate([own["--DTC"].dates.days().text, starts.days().text])
    subjects = arrays.concatenate([own.subjects, doses.subjects])
    times, judged = own["--DTC"].dates, False
    for pattern, group, rank, side in (
        (before, arrays.groups(subjects, days), -starts.last, "after"),
        (after, arrays.groups(subjects), starts.first, "before"),
    ):
        chosen = lowest_of_each(group[len(own) :], given & starts.usable, rank)
        position = np.full(len(group), -1)
        position[group[len(own) :][chosen]] = chosen
        dose = Dates(starts.text.take(position[group[: len(own)]], allow_fill=True))
        among = own["--TPT"].contains(pattern) & dose.has("hour")
        judged |= bool(among.any())
        late = times.after(dose) & (times.first - dose.last < _HALF_A_DAY)
        yield flag(
            standing_for(own, *AT_VISIT),
            among & (late if side == "after" else times.before(dose)),
            f"{{--TPT}} is timed {{--DTC}}, {side} the dose at {{Dose}}. Please check both times.",
            about=["--DTC", "--TPT"],
            against={"Dose": dose},
        )
    yield Note(among=data["--TPT"].contains(f"{before}|{after}") & judged)
