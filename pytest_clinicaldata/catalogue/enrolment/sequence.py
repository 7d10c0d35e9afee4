"""The steps into a study, each of which needs the one before: consent, randomization, dose."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag, flag_table
from pytest_clinicaldata.rules.conventions import collected, exceptional
from pytest_clinicaldata.schemas.dm import DM
from pytest_clinicaldata.schemas.ds import DS
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import dosed, first_dose, randomized, screen_failures
from pytest_clinicaldata.study.facts.disposition import BEFORE_TREATMENT, disposition, is_consent
from pytest_clinicaldata.study.facts.dosing import DOSE_DATES, DOSES, exposure
from pytest_clinicaldata.study.facts.enrolment import demographics, is_allocation
from pytest_clinicaldata.study.facts.periods import meeting, spans
from pytest_clinicaldata.study.facts.records import (
    earliest,
    first_of_subject,
    result_text,
    says,
    subjects_in,
    subjects_of,
    took_place,
)
from pytest_clinicaldata.tables.dataset import Dataset


@check(
    "DM015",
    DM,
    needs=["USUBJID", "RFICDTC|DS.DSDECOD|DS.DSTERM", DOSES],
    optional=True,
    judges_blank="RFICDTC",
)
def dosed_without_consent(dm: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A dosed subject has no informed consent, in a study that records consent.

    Consent is RFICDTC or a record in DS. Without it, none of the subject's data may be used.
    """
    ds, people = disposition(study), demographics(study)
    consented = subjects_of(ds, is_consent(ds)) | subjects_of(people, people.get("RFICDTC").present)
    treated, given = dm.of_subjects(dosed(study)), dm.of_subjects(consented)
    if not (collected(given[treated]) or collected(given)):
        raise CannotRunError("The study does not record informed consent, in RFICDTC or in DS.")
    yield Note(among=treated)
    yield flag(
        dm,
        first_of_subject(dm, study) & treated & ~given,
        "The subject was dosed and has no informed consent. Please enter its date.",
        about=["RFICDTC"],
        context={"First dose": dm.per_subject(first_dose(study))},
    )


@check("DM021", DM, severity="warning", needs=["USUBJID", DOSES], optional=True)
def dosed_not_randomized(dm: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A dosed subject was not randomized, in a study where nearly all dosed subjects were.

    It reads the randomization dataset or DS. Screen failures are left to DS005, and an arm in
    which nobody was randomized is exempt. The subject is in the safety population and not in the
    intention-to-treat one.
    """
    ds = disposition(study)
    if not (study.protocol.randomization_dataset or is_allocation(ds).any()):
        raise CannotRunError("The study does not record randomization.")
    treated = dm.of_subjects(dosed(study) - screen_failures(study))
    allocated, arm = dm.of_subjects(randomized(study) or ()), dm.get("ARMCD", "ARM").words.codes
    treated &= (arm < 0) | np.isin(arm, arm[allocated])
    if not exceptional(~allocated[treated]):
        raise CannotRunError("Many subjects are dosed without randomization, as in a run-in.")
    yield Note(among=treated)
    yield flag(
        dm,
        first_of_subject(dm, study) & treated & ~allocated,
        "The subject was dosed and has no record of randomization. Please enter it.",
        about=["USUBJID"],
        context={"First dose": dm.per_subject(first_dose(study))},
    )


@check("DM022", DM, needs="USUBJID RFICDTC DS.DSSTDTC", optional=True, owner="programmer")
def consent_dates_disagree(dm: Dataset, study: Study) -> Findings:
    """RFICDTC is not the date of any of the subject's records of informed consent in DS.

    Both should come from one form. Whether something was done before consent depends on which of
    them is read.
    """
    ds, stated = disposition(study), dm["RFICDTC"].dates
    dates = ds.get("DSSTDTC").dates
    # A later or an optional consent may be all that DS holds.
    further = r"RE-?CONSENT|OPTIONAL|GEN(ET|OM)|SUB-?STUDY|AMEND|FUTURE|BIO"
    main = is_consent(ds) & ~says(ds, further, "DSTERM", "DSSCAT")
    if not (main & dates.usable).any():
        raise CannotRunError("DS has no dated record of informed consent.")
    recorded = dm.per_subject(earliest(ds, "DSSTDTC", main))
    own = spans(dm, stated.usable, stated.first_day, stated.last_day)
    agrees = meeting(dm, own, spans(ds, is_consent(ds), dates.first_day, dates.last_day))
    return flag(
        dm,
        stated.usable & recorded.present & ~agrees,
        "{RFICDTC:name} is {RFICDTC}, and DS dates the consent {Consent in DS}. "
        "Please make them agree.",
        about=["RFICDTC"],
        against={"Consent in DS": recorded},
        undecided=recorded.missing,
    )


@check("DS010", DS, needs=["USUBJID", "DSDECOD|DSTERM", "DSSTDTC", DOSE_DATES], optional=True)
def dosed_before_randomization(ds: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A subject was dosed before the day of randomization.

    Doses whose epoch, visit or category names screening, a run-in or a lead-in are exempt. If many
    subjects are dosed first, that is taken for the design. Otherwise a date is wrong, or the
    treatment was not assigned at random.
    """
    doses, records = exposure(study), disposition(study)
    blinded = took_place(doses) & ~says(doses, BEFORE_TREATMENT, "EPOCH", "VISIT", "--CAT", "--TRT")
    dose = ds.per_subject(earliest(doses, "--STDTC", blinded)).dates.days()
    day = ds["DSSTDTC"].dates.days()
    first = ds.per_subject(earliest(records, "DSSTDTC", is_allocation(records))).dates.days()
    compared = is_allocation(ds) & dose.usable & ~day.after(first)
    early = compared & dose.before(day)
    if not exceptional(early[compared]) or (early.sum() > 1 and early[compared].all()):
        raise CannotRunError("Many subjects are dosed before randomization, as in a run-in.")
    yield Note(among=compared)
    yield flag(
        ds,
        early,
        "The subject was randomized on {DSSTDTC}, after the first dose on {First dose}. "
        "Please correct one of the dates or report a deviation.",
        about=["DSSTDTC"],
        against={"First dose": dose},
        undecided=compared & dose.undecided(day),
    )


def _is_factor(sc: Dataset) -> Mask:
    return sc.get("SCCAT").contains("STRATIF")


@check(
    "SC001",
    "SC",
    needs="USUBJID SCCAT SCORRES|SCSTRESC",
    optional=True,
    judges_blank="SCORRES SCCAT",
)
def missing_stratification(sc: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A randomized subject lacks a stratification factor, in a study that keeps those in SC.

    The factors are the records whose SCCAT says STRATIFICATION. The subject has none, or one with
    no result. A stratified analysis leaves such a subject out.
    """
    subjects = randomized(study)
    if not subjects or not _is_factor(sc).any():
        raise CannotRunError("SC holds no stratification factors of randomized subjects.")
    factors = _is_factor(sc) & sc.of_subjects(subjects)
    yield Note(among=factors)
    yield flag(
        sc,
        factors & result_text(sc).missing,
        "The stratification factor has no value. Please enter it.",
        about=["SCORRES"],
        show=["SCTESTCD", "SCTEST"],
    )
    if sc is next(each for each in study.domain("SC") if _is_factor(each).any()):
        lacking = sorted(subjects - subjects_in(study, "SC", _is_factor))
        yield flag_table(
            pd.DataFrame({"subject": lacking, "Lacking": "Stratification"}),
            "The subject was randomized and has no stratification factors. Please enter them.",
            about=["Lacking"],
        )
