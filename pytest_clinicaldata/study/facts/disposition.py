"""How and when each subject's treatment and participation ended."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.study.facts.records import (
    latest,
    lowest_of_each,
    marked,
    stack,
    subjects_of,
)
from pytest_clinicaldata.study.study import Study, fact
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

_CONSENT = r"^(?!.*\b(WITHDR|REFUS|DECLIN|NOT?\b)).*\bINFORMED CONSENT"
_MILESTONE = (
    rf"{_CONSENT}|^(RANDOMI|ENROL|ENTERED INTO TRIAL)(?!.*\b(NOT|NEVER|ERROR|FAIL|CRITERI|CLOS))"
)
# COMPLETED, PROTOCOL COMPLETED and COMPLETED TREATMENT, but not COMPLETED SUICIDE.
_COMPLETED = r"^(?!.*\b(NO[TN]|BEFORE|PRIOR|SUICIDE)\b).*\bCOMPLET(ED|ION)\b|^COMPLETE$"
_BEFORE_TREATMENT = r"SCREEN|(RUN|LEAD)[- ]?IN\b"
_NEVER_LAST = rf"{_BEFORE_TREATMENT}|WASH[- ]?OUT|(TREATMENT|PERIOD) (1|I)$"
_LEFT_FOR_GOOD = "DEATH|DIED|WITHDR|LOST|TERMINAT"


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


def ends_study(ds: Dataset, study: Study) -> Mask:
    """The disposition events that can be a subject's last.

    Completing screening is not one. Nor is ending an epoch that another follows, by completing it
    or for a reason after which other subjects stayed in the study.
    """
    epoch = ds.get("EPOCH")
    early = epoch.contains(_NEVER_LAST) | ds.get("DSSCAT").contains(_BEFORE_TREATMENT)
    stays = early & is_completion(ds)
    for name, reasons in _intermediate_epochs(study).items():
        stays |= epoch.among(name) & (is_completion(ds) | reason(ds).among(*reasons))
    return is_disposition_event(ds) & ~ends_treatment(ds) & ~stays


def _ends_epoch(ds: Dataset) -> Mask:
    """The disposition events of the epochs from the first treatment on."""
    epoch = ds.get("EPOCH")
    after_screening = epoch.present & ~epoch.contains(_BEFORE_TREATMENT)
    return is_disposition_event(ds) & ~ends_treatment(ds) & after_screening


@fact
def _intermediate_epochs(study: Study) -> dict[str, list[str]]:
    """The epochs after which subjects end another, each with the reasons of those who did."""
    ds = disposition(study)
    epoch, dates, events = ds.get("EPOCH"), ds.get("DSSTDTC").dates.days(), _ends_epoch(ds)
    intermediate = {}
    for name in arrays.distinct(arrays.compact(epoch.words[events])):
        own = events & epoch.among(name)
        other = ds.per_subject(latest(ds, "DSSTDTC", events & ~own)).dates
        went_on = own & dates.before(other)
        # A few wrong dates must not hide the end of every other subject's study.
        if went_on.sum() > np.sum(own & dates.after(other)):
            reasons = reason(ds).words[went_on & ~reason(ds).contains(_LEFT_FOR_GOOD)]
            intermediate[name] = list(arrays.distinct(arrays.compact(reasons)))
    return intermediate


@fact
def end_of_treatment_epochs(study: Study) -> pd.Series[str]:
    """The day on which each subject left the last treatment epoch, in a study that has epochs."""
    ds = disposition(study)
    epoch, events = ds.get("EPOCH"), _ends_epoch(ds)
    follow_up = events & epoch.contains("FOLLOW|POST")
    events &= ~follow_up
    last = marked(lowest_of_each(ds.subjects.codes, events, -ds.get("DSSTDTC").dates.last), len(ds))
    only_period = len(np.unique(epoch.words.codes[events])) == 1
    final = ~is_completion(ds) | ds.of_subjects(subjects_of(ds, follow_up))
    final |= only_period & ~epoch.contains(_NEVER_LAST)
    return last_date(ds, last & final & epoch.contains("TREATMENT"))


def last_date(ds: Dataset, among: Mask) -> pd.Series[str]:
    """The day of each subject's latest record among some. Unknown if one of them is undated."""
    undated = subjects_of(ds, among & ~ds.get("DSSTDTC").dates.usable)
    dates = latest(ds, "DSSTDTC", np.asarray(among & ~ds.of_subjects(undated)))
    return dates.str.replace(r"-*T[^/]*", "", regex=True)


@fact
def end_of_study(study: Study) -> pd.Series[str]:
    """The day of each subject's latest disposition event that is not about a treatment."""
    ds = disposition(study)
    return last_date(ds, ends_study(ds, study)).rename("End of study")
