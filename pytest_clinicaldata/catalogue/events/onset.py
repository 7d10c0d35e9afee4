"""When an event or a condition began, against consent and the first dose."""

from collections.abc import Iterator

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import CannotRunError, Findings, check, flag
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.schemas.mh import MH
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import consent_date, dosed, first_dose, screen_failures
from pytest_clinicaldata.study.facts.dosing import DOSE_DATES
from pytest_clinicaldata.study.facts.events import (
    DOSE_ACTION,
    RELATED,
    first_of_each_event,
    is_reported,
)
from pytest_clinicaldata.study.facts.qualifiers import (
    any_value,
)
from pytest_clinicaldata.tables.dataset import Dataset


def _blamed(ae: Dataset, study: Study) -> Mask:
    acted = any_value(ae, study, "AEACN", DOSE_ACTION)
    return is_reported(ae) & (acted | any_value(ae, study, "AEREL", RELATED))


@check(
    "AE017",
    AE,
    severity="warning",
    needs=["USUBJID", "AESTDTC", "AEREL|AEACN|AEREL1|AEACN1", DOSE_DATES],
    optional=True,
)
def blamed_on_drug_before_dosing(ae: Dataset, study: Study) -> Iterator[Findings]:
    """An adverse event began before the first dose, and is related to the drug or changed its dose.

    REMOTE and UNLIKELY are not related. A screen failure who had no dose is reported too. Either
    the start is wrong, and the event is missing from the treatment-emergent ones, or it got worse
    on treatment and needs a new record.
    """
    start, dose = ae["AESTDTC"].dates, ae.per_subject(first_dose(study)).dates
    related, blamed = any_value(ae, study, "AEREL", RELATED), _blamed(ae, study)
    yield flag(
        ae,
        first_of_each_event(ae, blamed & start.before(dose)),
        "The adverse event started on {AESTDTC}, before the first dose on {First dose}, and is "
        "related to the drug or changed its dose. Please correct the date or the answer.",
        about=["AESTDTC", "AEREL", "AEACN"],
        show=["AETERM"],
        against={"First dose": dose},
        undecided=blamed & start.undecided(dose),
    )
    yield flag(
        ae,
        first_of_each_event(ae, related & ae.of_subjects(screen_failures(study) - dosed(study))),
        "The adverse event is related to the drug, and the subject is a screen failure with no "
        "dose. Please correct the relationship.",
        about=["AEREL"],
        show=["AETERM", "AESTDTC"],
    )


@check(
    "AE021", AE, severity="warning", needs="USUBJID AESTDTC DM.RFICDTC|DS.DSSTDTC", optional=True
)
def event_before_consent(ae: Dataset, study: Study) -> Findings:
    """An adverse event started before informed consent.

    What a subject had before the study is medical history. Either the event belongs there, or it
    got worse and should be dated by that, or the year is mistyped and it is treatment-emergent.
    Events that AE017 reports are left out.
    """
    if consent_date(study).empty:
        raise CannotRunError("No subject has a date of informed consent.")
    start, consent = ae["AESTDTC"].dates.days(), ae.per_subject(consent_date(study)).dates.days()
    blamed = _blamed(ae, study) & ae.of_subjects(first_dose(study).index)
    return flag(
        ae,
        first_of_each_event(ae, is_reported(ae) & start.before(consent) & ~blamed),
        "The adverse event started on {AESTDTC}, before informed consent on {Informed consent}. "
        "Please correct the date, or record it as medical history.",
        about=["AESTDTC"],
        show=["AETERM"],
        against={"Informed consent": consent},
        undecided=start.undecided(consent) | ~consent.usable,
    )


@check("MH002", MH, severity="warning", needs=["USUBJID", "MHSTDTC", DOSE_DATES], optional=True)
def history_after_first_dose(mh: Dataset, study: Study) -> Findings:
    """A condition in the medical history starts after the first dose.

    What begins on treatment is an adverse event, and as history it is missing from every safety
    table. Otherwise the date is wrong.
    """
    start, dose = mh["MHSTDTC"].dates, mh.per_subject(first_dose(study)).dates
    return flag(
        mh,
        is_reported(mh) & start.after(dose),
        "The condition started on {MHSTDTC}, after the first dose on {First dose}. "
        "Please correct the date, or record it as an adverse event.",
        about=["MHSTDTC"],
        show=["MHTERM"],
        against={"First dose": dose},
        undecided=is_reported(mh) & start.undecided(dose),
    )
