"""What a subject who has ended the study must have."""

from collections.abc import Iterator

from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.rules.conventions import (
    FEWEST_OTHERS,
    SHARE_FOR_A_CONVENTION,
    collected,
    exceptional,
)
from pytest_clinicaldata.schemas.ds import DS
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import (
    consent_date,
    death_date,
    dosed,
    end_of_study,
    scheduled,
    screen_failures,
)
from pytest_clinicaldata.study.facts.deaths import reports_death
from pytest_clinicaldata.study.facts.disposition import (
    BEFORE_TREATMENT,
    disposition,
    ends_study,
    ends_treatment,
    gives_reason,
    is_completion,
    is_disposition_event,
    reason,
)
from pytest_clinicaldata.study.facts.dosing import DOSES
from pytest_clinicaldata.study.facts.enrolment import SCREEN_FAILURE, from_dm, is_allocation
from pytest_clinicaldata.study.facts.groups import any_in, count_in, distinct_in, one_of_each
from pytest_clinicaldata.study.facts.records import OCCURRENCE, stack, subjects_of, took_place
from pytest_clinicaldata.tables.dataset import Dataset


@check(
    "DS009",
    DS,
    severity="warning",
    needs=["USUBJID", "DSDECOD|DSTERM", "DSSCAT", DOSES],
    optional=True,
    judges_blank="DSSCAT",
)
def no_end_of_treatment(ds: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A dosed subject has ended the study, and has no treatment disposition.

    It applies where other subjects have one, and completers are left to DS004. The table of
    reasons for ending treatment would not add up to the number of subjects treated.
    """
    records = disposition(study)
    ended = ends_study(ds, study) & ds.of_subjects(dosed(study) - screen_failures(study))
    has_one = ds.of_subjects(subjects_of(records, ends_treatment(records, study)))
    if not ends_treatment(records, study).any() or not (
        collected(has_one[ended]) or exceptional(~has_one[ended])
    ):
        raise CannotRunError("The study does not collect a treatment disposition.")
    completers = subjects_of(records, ends_study(records, study) & is_completion(records))
    lacking = ended & ~has_one & ~ds.of_subjects(completers)
    yield Note(among=ended)
    yield flag(
        ds,
        one_of_each(ds.subjects.codes, lacking, ds.get("DSSTDTC").dates.first),
        "The subject was dosed and has left the study, and has no treatment disposition. "
        "Please enter it.",
        about=[reason(ds).name],
        show=["DSSTDTC"],
    )


@check("DS011", DS, severity="warning", needs="USUBJID DSDECOD|DSTERM SV.VISITNUM", optional=True)
def completed_without_last_visit(ds: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A subject completed the study without the last visit that the other completers have.

    That is the scheduled visit in SV with the highest number that nine in ten of the others had.
    An arm in which no completer had it has a schedule of its own. Either the visit is not entered,
    or the subject left early and is wrongly counted as a completer.
    """
    sv = stack(study.domain("SV", "VISITNUM"), "VISITNUM", "VISIT", "SVSTDTC", *OCCURRENCE)
    completed, records = ends_study(ds, study) & is_completion(ds), disposition(study)
    stopped = subjects_of(records, ends_study(records, study) & ~is_completion(records))
    completed &= ~ds.of_subjects(stopped)
    completers, number = subjects_of(ds, completed), sv["VISITNUM"].numbers
    held = scheduled(sv) & took_place(sv) & sv.of_subjects(completers)
    attended = distinct_in(sv["VISITNUM"].key.codes, sv.subjects.codes, held)
    usual = held & (attended >= max(FEWEST_OTHERS, SHARE_FOR_A_CONVENTION * (len(completers) - 1)))
    if not usual.any():
        raise CannotRunError("Too few completers share a visit to tell which is the last.")
    at_last = held & (number == number[usual].max())
    had = ds.of_subjects(subjects_of(sv, at_last))
    arm = from_dm(ds, study, "ARMCD", "ARM").words.codes
    lacking = completed & ~had & (any_in(arm, completed & had) | (count_in(arm, completed) < 2))
    yield Note(among=completed)
    yield flag(
        ds,
        one_of_each(ds.subjects.codes, lacking, -ds.get("DSSTDTC").dates.first),
        "The subject completed the study and did not have the visit {Last visit}. "
        "Please enter the visit, or correct the disposition.",
        about=[reason(ds).name],
        show=["DSSTDTC"],
        against={"Last visit": str(sv.get("VISIT", "VISITNUM").text[at_last][0])},
    )


@check("DS013", DS, needs="USUBJID DSDECOD|DSTERM DSSTDTC", optional=True)
def disposition_out_of_order(ds: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A subject's steps through the study are dated in an impossible order.

    A disposition event is before the first consent, or the subject was randomized or ended a
    treatment after the end of study. A death is left to DM006. These dates bound the time at risk.
    """
    day = ds["DSSTDTC"].dates.days()
    consent = ds.per_subject(consent_date(study)).dates.days()
    end = ds.per_subject(end_of_study(study)).dates
    events = is_disposition_event(ds)
    # A subject who failed screening may be screened again.
    records = disposition(study)
    screened = gives_reason(ds, SCREEN_FAILURE) | ds.get("EPOCH").contains(BEFORE_TREATMENT)
    again = screened & ~ds.of_subjects(screen_failures(study))
    yield flag(
        ds,
        events & day.before(consent) & ~again,
        "The disposition is dated {DSSTDTC}, before informed consent on {Informed consent}. "
        "Please correct one of the dates.",
        about=["DSSTDTC"],
        show=["DSDECOD", "DSSCAT"],
        against={"Informed consent": consent},
    )
    steps = (is_allocation(ds) | ends_treatment(ds, study)) & ~reports_death(ds)
    ended = subjects_of(
        records, ends_study(records, study) & ~gives_reason(records, SCREEN_FAILURE)
    )
    steps &= ds.of_subjects(ended) & ~end.before(consent)
    yield flag(
        ds,
        steps & day.after(end) & ~day.after(ds.per_subject(death_date(study)).dates),
        "The record is dated {DSSTDTC}, after the end of study on {End of study}. "
        "Please correct one of the dates.",
        about=["DSSTDTC"],
        show=["DSDECOD", "DSSCAT"],
        against={"End of study": end},
        undecided=steps & day.undecided(end),
    )
    yield Note(among=steps | (events & consent.usable))
