"""Withdrawals for an adverse event, which AE and DS must both show."""

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.conventions import not_asked
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.schemas.ds import DS
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.deaths import DEAD, reports_death
from pytest_clinicaldata.study.facts.disposition import disposition, is_disposition_event, reason
from pytest_clinicaldata.study.facts.records import (
    by_subject,
    lowest_of_each,
    marked,
    stack,
    subjects_in,
    subjects_of,
)
from pytest_clinicaldata.tables.dataset import Dataset

_STOPPED = r"^(?!.*\b(NOT?|TEMPORAR\w+)\b).*(WITHDR[AE]W|DISCONTINU|TERMINAT)"
_ADVERSE_EVENT = r"ADVERSE (EVENT|EXPERIENCE|REACTION)|TOXICITY|^S?AE$"


def _stopped_participation(ae: Dataset) -> Mask:
    """The events for which the drug was withdrawn or the subject left the study."""
    other = ae.get("AEACNOTH")
    left = other.contains(_STOPPED) & other.contains(r"\b(STUDY|TRIAL)\b")
    return ae.get("AEACN").contains(_STOPPED) | left


@check("AE010", AE, severity="warning", needs="USUBJID AEACN|AEACNOTH DS.DSDECOD|DS.DSTERM")
def withdrawal_not_in_disposition(ae: Dataset, study: Study) -> Findings:
    """An adverse event stopped the drug or the study, and the disposition does not say so.

    The action taken is a withdrawal, and no disposition event of the subject gives an adverse
    event or death as its reason. The safety and disposition tables then disagree on how many
    subjects stopped for safety.
    """
    ds = disposition(study)
    events = is_disposition_event(ds)
    explained = subjects_of(ds, events & reason(ds).contains(f"{_ADVERSE_EVENT}|{DEAD}"))
    given = by_subject(ds, reason(ds).name, events, -ds.get("DSSTDTC").dates.last)
    return flag(
        ae,
        _stopped_participation(ae) & ~ae.of_subjects(explained),
        "The adverse event led to a withdrawal, and no disposition gives an adverse event as the "
        "reason. Please correct the action taken or the disposition.",
        about=["AEACN", "AEACNOTH"],
        show=["AETERM", "AESTDTC"],
        against={"Disposition": ae.per_subject(given)},
    )


@check("AE011", DS, severity="warning", needs="USUBJID DSDECOD|DSTERM AE.AEACN|AE.AEACNOTH")
def withdrawal_not_in_events(ds: Dataset, study: Study) -> Findings:
    """A subject stopped because of an adverse event, and no adverse event says so.

    No event of the subject is fatal or has a withdrawal as its action taken, so nobody can tell
    which event it was. There is one finding a subject, on the earliest such disposition.
    """
    events = stack(study.domain("AE"), "AEACN", "AEACNOTH")
    # MULTIPLE leaves each drug's action to supplemental qualifiers.
    stopping = _stopped_participation(events) | events.get("AEACN").among("MULTIPLE")
    explained = subjects_of(events, stopping) | subjects_in(study, "AE", reports_death)
    stopped = is_disposition_event(ds) & reason(ds).contains(_ADVERSE_EVENT)
    recorded = events.get("AEACN").present | events.get("AEACNOTH").present
    unexplained = stopped & ~ds.of_subjects(explained) & (not not_asked(~recorded))
    first = lowest_of_each(ds.subjects.codes, unexplained, ds.get("DSSTDTC").dates.first)
    return flag(
        ds,
        marked(first, len(ds)),
        "The subject stopped because of an adverse event, and no adverse event has a withdrawal as "
        "its action taken. Please correct the event or the reason.",
        about=[reason(ds).name],
        show=["DSTERM", "DSSCAT", "DSSTDTC"],
    )
