"""Who was dosed, and when."""

from __future__ import annotations

import pandas as pd

from pytest_clinicaldata.study.facts.records import (
    OCCURRENCE,
    earliest,
    stack,
    subjects_of,
    took_place,
)
from pytest_clinicaldata.study.study import Study, fact
from pytest_clinicaldata.tables.dataset import Dataset

DOSES = "EX.USUBJID|EC.USUBJID"
DOSE_DATES = "EX.EXSTDTC|EC.ECSTDTC"
"""What a check needs in order to know who was dosed, and when."""


def dosing_domain(study: Study) -> str:
    """EX, or EC in a study that has no EX."""
    return "EX" if study.names_in("EX") else "EC"


@fact
def exposure(study: Study) -> Dataset:
    """The records of every dosing dataset."""
    names = (*OCCURRENCE, "--STDTC", "--ENDTC", "VISIT", "VISITNUM")
    return stack(study.domain(dosing_domain(study)), *names)


@fact
def dosed(study: Study) -> frozenset[str]:
    """The subjects with a dose, dated or not. A placebo dose of 0 counts."""
    records = exposure(study)
    return subjects_of(records, took_place(records))


@fact
def first_dose(study: Study) -> pd.Series[str]:
    """The start of each subject's first dose."""
    records = exposure(study)
    return earliest(records, "--STDTC", took_place(records)).rename("First dose")
