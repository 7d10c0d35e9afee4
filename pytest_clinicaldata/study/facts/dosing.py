"""Who was dosed, and when."""

from __future__ import annotations

import pandas as pd

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.study.dataset import Dataset
from pytest_clinicaldata.study.facts.records import NO, earliest, stack, subjects_of
from pytest_clinicaldata.study.study import Study, fact


def dosing_domain(study: Study) -> str:
    """EX, or EC in a study that has no EX."""
    return "EX" if study.names_in("EX") else "EC"


def is_dose(exposure: Dataset) -> Mask:
    """The records of treatment that was given, and not missed or only planned. Placebo counts."""
    return ~(exposure.get("--OCCUR").among(*NO) | exposure.get("--MOOD").among("SCHEDULED"))


@fact
def exposure(study: Study) -> Dataset:
    """The records of every dosing dataset."""
    names = ("--OCCUR", "--MOOD", "--TRT", "--STDTC", "--ENDTC", "VISIT", "VISITNUM")
    return stack(study.domain(dosing_domain(study)), *names)


@fact
def dosed(study: Study) -> frozenset[str]:
    """The subjects with a dose, dated or not."""
    records = exposure(study)
    return subjects_of(records, is_dose(records))


@fact
def first_dose(study: Study) -> pd.Series[str]:
    """The start of each subject's first dose."""
    records = exposure(study)
    return earliest(records, "--STDTC", is_dose(records)).rename("First dose")
