"""Withdrawals for an adverse event, which AE and DS must both show."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.conventions import collected, not_asked
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.schemas.ds import DS
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.deaths import DEAD, reports_death
from pytest_clinicaldata.study.facts.disposition import (
    disposition,
    ends_treatment,
    gives_reason,
    is_completion,
    is_disposition_event,
    left,
    reason,
)
from pytest_clinicaldata.study.facts.events import ADVERSE_EVENT, drug_withdrawn, left_study
from pytest_clinicaldata.study.facts.groups import one_of_each
from pytest_clinicaldata.study.facts.qualifiers import MULTIPLE, any_value, how_many, single_values
from pytest_clinicaldata.study.facts.records import by_subject, subjects_in, subjects_of
from pytest_clinicaldata.tables.dataset import Dataset

_FOR_SAFETY = f"{ADVERSE_EVENT}|{DEAD}"


@check("AE010", AE, severity="warning", needs="USUBJID AEACN|AEACNOTH|AEACN1 DS.DSDECOD|DS.DSTERM")
def withdrawal_not_in_disposition(ae: Dataset, study: Study) -> Iterator[Findings]:
    """An adverse event stopped the drug or the study, and the disposition does not say so.

    A withdrawn drug needs a disposition for an adverse event or death: that of a treatment, where
    the study has those. A subject who left the study for the event must have ended it, and not by
    completing it. The safety and disposition tables otherwise disagree on how many subjects
    stopped for safety.
    """
    ds = disposition(study)
    events, treatment = is_disposition_event(ds), ends_treatment(ds, study)
    for_safety = events & gives_reason(ds, _FOR_SAFETY)
    withdrawn, gone = drug_withdrawn(ae, study), left_study(ae, study)
    unexplained = (withdrawn | gone) & ~ae.of_subjects(subjects_of(ds, for_safety))
    treated_on = withdrawn & ~ae.of_subjects(subjects_of(ds, for_safety & treatment))
    treated_on &= collected(ae.of_subjects(subjects_of(ds, treatment))[ae.of_subjects(left(study))])
    # A study may end each epoch, and the subject leaves it by not completing one.
    ended_early = events & ~treatment & ~is_completion(ds)
    stayed = (
        gone & ~ae.of_subjects(subjects_of(ds, ended_early)) & bool((events & ~treatment).any())
    )
    latest_first = -ds.get("DSSTDTC").dates.last
    for mask, among, message in (
        (
            unexplained,
            events,
            "The adverse event led to a withdrawal, and no disposition gives an adverse event as "
            "the reason.",
        ),
        (
            stayed & ~unexplained,
            events & ~treatment,
            "The subject left the study for this adverse event, and no disposition ends the study "
            "early.",
        ),
        (
            treated_on & ~unexplained & ~stayed,
            treatment,
            "The drug was withdrawn for this adverse event, and the treatment disposition does not "
            "give an adverse event as the reason.",
        ),
    ):
        yield flag(
            ae,
            mask,
            f"{message} Please correct the action taken or the disposition.",
            about=["AEACN", "AEACNOTH"],
            show=["AETERM", "AESTDTC"],
            against={
                "Disposition": ae.per_subject(by_subject(ds, reason(ds).name, among, latest_first))
            },
        )


@check(
    "AE011", DS, severity="warning", needs="USUBJID DSDECOD|DSTERM AE.AEACN|AE.AEACNOTH|AE.AEACN1"
)
def withdrawal_not_in_events(ds: Dataset, study: Study) -> Findings:
    """A subject stopped because of an adverse event, and no adverse event says so.

    No event of the subject has the drug withdrawn, so nobody can tell which event it was. To end
    the study, an event that was fatal or made the subject leave will also do. There is one finding
    a subject, on the earliest such disposition.
    """

    def withdrawn(ae: Dataset) -> Mask:
        # MULTIPLE with no single actions is GE036's.
        unknown = ae.get("AEACN").among(MULTIPLE)
        unknown &= how_many(ae, single_values(ae, study, "AEACN")) == 0
        return drug_withdrawn(ae, study) | unknown

    def ended(ae: Dataset) -> Mask:
        return left_study(ae, study) | reports_death(ae)

    actions = np.concatenate([any_value(ae, study, "AEACN") for ae in study.domain("AE")])
    others = np.concatenate([ae.get("AEACNOTH").present for ae in study.domain("AE")])
    of_drug = ends_treatment(ds, study) & bool(actions.any())
    explained = ds.of_subjects(subjects_in(study, "AE", withdrawn))
    explained |= ds.of_subjects(subjects_in(study, "AE", ended)) & ~of_drug
    stopped = is_disposition_event(ds) & gives_reason(ds, ADVERSE_EVENT)
    unexplained = stopped & ~explained & (not not_asked(~(actions | others)))

    return flag(
        ds,
        one_of_each(ds.subjects.codes, unexplained, ds.get("DSSTDTC").dates.first),
        "The subject stopped because of an adverse event, and no adverse event has a withdrawal as "
        "its action taken. Please correct the event or the reason.",
        about=[reason(ds).name],
        show=["DSTERM", "DSSCAT", "DSSTDTC"],
    )
