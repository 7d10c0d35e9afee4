"""Who consented, who failed screening and who was randomized."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.study.facts.disposition import (
    disposition,
    gives_reason,
    is_consent,
    is_milestone,
)
from pytest_clinicaldata.study.facts.records import (
    by_subject,
    earliest,
    records_of,
    stack,
    subjects_of,
)
from pytest_clinicaldata.study.study import Study, fact
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

SCREEN_FAILURE = r"^SCREEN(ING)?[- ]?FAIL(URE|ED)?\b"
MALE = ("M", "MALE")
FEMALE = ("F", "FEMALE")
_NO_ARM = ("SCRNFAIL", "NOTASSGN", "NOT ASSIGNED")


@fact
def demographics(study: Study) -> Dataset:
    """The records of every DM dataset."""
    arms = ("ARMCD", "ARM", "ACTARMCD", "ACTARM", "ARMNRS")
    person = ("SITEID", "SEX", "BRTHDTC", "AGE", "AGEU")
    return stack(study.domain("DM"), *arms, *person, "RFICDTC", "RFSTDTC", "RFENDTC", "RFXSTDTC")


def from_dm(dataset: Dataset, study: Study, *names: str) -> Column:
    """For each record, its subject's value of the first of these variables that DM fills."""
    dm = demographics(study)
    name = next((name for name in names if dm.get(name).present.any()), names[0])
    key, given = (from_dm, name), dm.get(name).present
    return dataset.per_subject(arrays.remembered(dm, key, lambda: by_subject(dm, name, given)))


@fact
def reference_start(study: Study) -> pd.Series[str]:
    """Each subject's RFSTDTC, which is study day 1."""
    dm = demographics(study)
    return earliest(dm, "RFSTDTC", dm.get("RFSTDTC").present)


def _failed_screening(dm: Dataset) -> Mask:
    in_words = dm.get("ARM").contains(SCREEN_FAILURE) | dm.get("ARMNRS").contains(SCREEN_FAILURE)
    return dm.get("ARMCD").among("SCRNFAIL") | in_words


def _assigned(study: Study) -> frozenset[str]:
    dm = demographics(study)
    code, arm = dm.get("ARMCD"), dm.get("ARM")
    no_arm = code.among(*_NO_ARM) | arm.among(*_NO_ARM) | _failed_screening(dm)
    return subjects_of(dm, (code.present | arm.present) & ~no_arm)


@fact
def screen_failures(study: Study) -> frozenset[str]:
    """The subjects whom DM calls screen failures, and those with no arm whom DS does."""
    dm, ds = demographics(study), disposition(study)
    in_ds = subjects_of(ds, gives_reason(ds, SCREEN_FAILURE))
    return subjects_of(dm, _failed_screening(dm)) | (in_ds - _assigned(study))


def is_randomization(ds: Dataset) -> Mask:
    """The records that say that the subject was randomized."""
    return gives_reason(ds, r"^RANDOMI(?!.*\b(FAIL|CRITERI))")


def is_allocation(ds: Dataset) -> Mask:
    """RANDOMIZED, and not a later reason such as RANDOMIZED BUT NOT TREATED."""
    return is_randomization(ds) & is_milestone(ds)


@fact
def randomized(study: Study) -> frozenset[str] | None:
    """The subjects in the randomization dataset, else randomized in DS, else with an arm in DM.

    None if the study has none of these, so that there is no way to tell.
    """
    if name := study.protocol.randomization_dataset:
        listed = study.dataset(name)
        return subjects_of(listed, listed["USUBJID"].present)
    ds, dm = disposition(study), demographics(study)
    if in_ds := subjects_of(ds, is_randomization(ds)):
        return in_ds
    arms_given = any(dm.get(name).present.any() for name in ("ARMCD", "ARM"))
    return _assigned(study) if arms_given else None


@fact
def consent_date(study: Study) -> pd.Series[str]:
    """Each subject's earliest informed consent, in DM or DS."""
    dm, ds = demographics(study), disposition(study)
    columns = {
        "USUBJID": arrays.concatenate([dm.subjects, ds.subjects]),
        "DTC": arrays.concatenate([dm.get("RFICDTC").text, ds.get("DSSTDTC").text]),
    }
    both, given = records_of("", len(dm) + len(ds), columns), np.ones(len(dm), dtype=bool)
    return earliest(both, "DTC", np.append(given, is_consent(ds))).rename("Informed consent")
