"""Assessments against the time of the dose."""

from collections.abc import Iterator

from pytest_clinicaldata import arrays
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.schemas.general.timing import timed_points
from pytest_clinicaldata.schemas.general.variables import AT_VISIT, standing_for
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.dosing import DOSE_DATES, exposure
from pytest_clinicaldata.study.facts.groups import partner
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
    times, judged = own["--DTC"].dates, False
    key, of_doses = [own.subjects, times.days().text], [doses.subjects, starts.days().text]
    for pattern, groups, rank, side in (
        (before, arrays.shared_groups(key, of_doses), -starts.last, "after"),
        (after, arrays.shared_groups(key[:1], of_doses[:1]), starts.first, "before"),
    ):
        position = partner(*groups, given & starts.usable, rank)
        dose = Dates(starts.text.take(position, allow_fill=True))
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
