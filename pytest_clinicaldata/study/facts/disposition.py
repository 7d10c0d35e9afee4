"""How and when each subject's treatment and participation ended."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.study.column import Column
from pytest_clinicaldata.study.dataset import Dataset
from pytest_clinicaldata.study.facts.records import latest, stack, subjects_of
from pytest_clinicaldata.study.study import Study, fact

_CONSENT = r"^(?!.*\b(WITHDR|REFUS|DECLIN|NOT?\b)).*\bINFORMED CONSENT"
_MILESTONE = (
    rf"{_CONSENT}|^(RANDOMI|ENROL|ENTERED INTO TRIAL)(?!.*\b(NOT|NEVER|ERROR|FAIL|CRITERI|CLOS))"
)
# COMPLETED, PROTOCOL COMPLETED and COMPLETED TREATMENT, but not COMPLETED SUICIDE.
_COMPLETED = r"^(?!.*\b(NO[TN]|BEFORE|PRIOR|SUICIDE)\b).*\bCOMPLET(ED|ION)\b|^COMPLETE$"
_BEFORE_TREATMENT = r"SCREEN|(RUN|LEAD)[- ]?IN\b"


@fact
def disposition(study: Study) -> Dataset:
    """The records of every DS dataset."""
    names = ("DSTERM", "DSDECOD", "DSCAT", "DSSCAT", "EPOCH", "DSSTDTC")
    return stack(study.domain("DS"), *names)


def reason(ds: Dataset) -> Column:
    """The standard term, or the reported one in data that has no standard term."""
    return ds.get("DSDECOD", "DSTERM")


def is_disposition_event(ds: Dataset) -> Mask:
    """By DSCAT. A record with no category is one unless it is a milestone such as consent."""
    category = ds.get("DSCAT")
    return category.contains("DISPOSITION") | (category.missing & ~is_milestone(ds))


def is_milestone(ds: Dataset) -> Mask:
    """The records of consent, enrolment and randomization, by their terms."""
    return reason(ds).contains(_MILESTONE)


def is_consent(ds: Dataset) -> Mask:
    """The records of informed consent being given."""
    return reason(ds).contains(_CONSENT) & ~is_disposition_event(ds)


def is_completion(ds: Dataset) -> Mask:
    """The records that say that something was completed."""
    return reason(ds).contains(_COMPLETED)


def ends_treatment(ds: Dataset) -> Mask:
    """The disposition events that are about a treatment, and not about the study."""
    level = ds.get("DSSCAT")
    about_treatment = level.contains("TREATMENT|DRUG") & ~level.contains("FOLLOW")
    return is_disposition_event(ds) & about_treatment


def ends_study(ds: Dataset) -> Mask:
    """The disposition events that can be a subject's last. Completing screening is not one."""
    early = ds.get("EPOCH").contains(_BEFORE_TREATMENT)
    early |= ds.get("DSSCAT").contains(_BEFORE_TREATMENT)
    return is_disposition_event(ds) & ~ends_treatment(ds) & ~(early & is_completion(ds))


def last_date(ds: Dataset, among: Mask) -> pd.Series[str]:
    """The day of each subject's latest record among some. Unknown if one of them is undated."""
    undated = subjects_of(ds, among & ~ds.get("DSSTDTC").dates.usable)
    dates = latest(ds, "DSSTDTC", np.asarray(among & ~ds.of_subjects(undated)))
    return dates.str.replace(r"-*T[^/]*", "", regex=True)


@fact
def end_of_study(study: Study) -> pd.Series[str]:
    """The day of each subject's latest disposition event that is not about a treatment."""
    ds = disposition(study)
    return last_date(ds, ends_study(ds)).rename("End of study")
