"""Who was dosed, and when."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.study.facts.records import (
    OCCURRENCE,
    earliest,
    either,
    latest,
    records_of,
    stack,
    subjects_of,
    took_place,
)
from pytest_clinicaldata.study.study import Study, fact
from pytest_clinicaldata.tables.dataset import Dataset

_DOSE = ("--TRT", "--CAT", "--DOSE", "--DOSTXT", "--DOSU", "--DOSFRQ", "--ROUTE", "--ADJ")
DOSES = "EX.USUBJID|EC.USUBJID"
DOSE_DATES = "EX.EXSTDTC|EC.ECSTDTC"
"""What a check needs in order to know who was dosed, and when."""


def dosing_domain(study: Study) -> str:
    """EX, or EC in a study that has no EX."""
    return "EX" if study.names_in("EX") else "EC"


@fact
def exposure(study: Study) -> Dataset:
    """The records of every dosing dataset."""
    names = (*OCCURRENCE, *_DOSE, "--STDTC", "--ENDTC", "VISIT", "VISITNUM", "EPOCH")
    return stack(study.domain(dosing_domain(study)), *names)


def part_of_exposure(ex: Dataset, study: Study) -> slice:
    """Where a dataset's records are among those of ``exposure``."""
    datasets = study.domain(ex.domain)
    start = sum(map(len, datasets[: datasets.index(ex)]))
    return slice(start, start + len(ex))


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


@fact
def last_dose(study: Study) -> pd.Series[str]:
    """The latest date on which a dose of each subject starts or ends."""
    records = exposure(study)
    start, end = records.get("--STDTC"), records.get("--ENDTC")
    reached = either(end.dates.usable, end.text, start.text)
    doses = records_of("", len(records), {"USUBJID": records.subjects, "DTC": reached})
    return latest(doses, "DTC", took_place(records)).rename("Last dose")


@fact
def open_ended(study: Study) -> frozenset[str]:
    """The subjects whose last dose has no end, in a study that collects the ends."""
    records = exposure(study)
    start, ended = records.get("--STDTC").dates, records.get("--ENDTC").dates.usable
    is_last: Mask = ~start.days().before(records.per_subject(last_dose(study)).dates)
    return subjects_of(records, took_place(records) & ~ended & is_last & np.any(ended))
