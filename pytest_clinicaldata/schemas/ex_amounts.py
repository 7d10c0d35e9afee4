"""The amounts and periods of doses, compared with the other doses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.rules.conventions import (
    FEWEST_FOR_A_PATTERN,
    FEWEST_OTHERS,
    SHARE_FOR_A_CONVENTION,
    exceptional,
)
from pytest_clinicaldata.schemas.ex import EXPOSURE, SAME_DOSE, holds_doses
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.enrolment import from_dm
from pytest_clinicaldata.study.facts.groups import (
    count_in,
    distinct_in,
    least_in,
    median_in,
    most_in,
    one_of_each,
)
from pytest_clinicaldata.study.facts.periods import alike, overlapping
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.tables.column import as_text
from pytest_clinicaldata.tables.dataset import Dataset

PLACEBO = r"PLACEBO|\bPBO\b|DUMMY|SHAM|VEHICLE|SALINE|BLINDED|NO TREATMENT|OBSERVATION"
_STEP = 2
"""An amount within this factor of an ordinary one is the end of a range, and no slip."""
_FEWEST_IN_A_COHORT = 3
_SEPARATE = ("--TRT", "--LOC", "--LAT", "--DIR", "--TPTNUM", "--TPT")
"""Doses that differ in one of these are separate doses, whatever their dates."""


@check("EX010", EXPOSURE, needs="USUBJID --TRT --DOSE", optional=True, applies=holds_doses)
def implausible_dose(ex: Dataset, study: Study, *, factor: PositiveFloat = 5) -> Iterator[Findings]:
    """A dose is negative, or at least `factor` times above or below the usual one.

    The usual dose is the median of that treatment, unit, route, frequency and arm, if nine in ten
    of the others are near it, or all but a few single ones. Planned levels are exempt: an amount
    that half the subjects get, the only amount of a cohort, or the last step of a titration. So is
    a low dose with a reason for adjustment. Usually a decimal has slipped or the unit is wrong. If
    not, it is a dosing error.
    """
    amount = ex["--DOSE"].numbers
    show = ["--TRT", "--DOSU", "--STDTC"]
    negative = "The amount {--DOSE} is negative. Please correct it."
    yield flag(ex, amount < 0, negative, about=["--DOSE"], show=show)

    given = took_place(ex) & (amount > 0)
    regimen = arrays.groups(
        from_dm(ex, study, "ACTARMCD", "ACTARM", "ARMCD", "ARM").words,
        *(ex.get(name).words for name in ("--TRT", "--DOSU", "--ROUTE", "--DOSFRQ")),
    )
    doses = np.where(given, amount, np.nan)
    usual = median_in(regimen, doses)
    far = np.round(np.fmax(doses / usual, usual / doses), 9) >= factor
    size, outliers = count_in(regimen, given), count_in(regimen, far)
    known = size - outliers >= SHARE_FOR_A_CONVENTION * (size - 1)
    known &= size >= FEWEST_FOR_A_PATTERN
    if far.any():
        low, high = least_in(regimen, doses, ~far), most_in(regimen, doses, ~far)
        level = arrays.groups(as_text(regimen), as_text(pd.factorize(doses)[0]))
        far &= (doses > _STEP * high) | (doses * _STEP < low)
        far &= ~_planned_level(ex, regimen, level, given)
        # Few doses show the usual one too, if they are close and no odd amount occurs twice.
        few = (outliers < FEWEST_FOR_A_PATTERN) & (size - outliers >= FEWEST_OTHERS * outliers)
        known |= few & (count_in(level, given) == 1) & (high <= _STEP * low)
    yield flag(
        ex,
        far & known & ~(ex.get("--ADJ").present & (amount < usual)),
        "The amount {--DOSE} is far from the usual one. Please confirm it and its unit.",
        about=["--DOSE"],
        show=show,
        context={"Usual amount": usual},
        undecided=given & ((size <= FEWEST_OTHERS) | (far & ~known)),
    )


def _planned_level(ex: Dataset, regimen: Integers, level: Integers, given: Mask) -> Mask:
    """The doses of an amount that is a step of the regimen, or the level of a cohort."""
    subject, course = ex.subjects.codes, arrays.groups(as_text(regimen), ex.subjects)
    takers, everyone = (distinct_in(each, subject, given) for each in (level, regimen))
    steady = given & (distinct_in(course, level, given) == 1) & (count_in(course, given) > 1)
    cohort = distinct_in(level, subject, steady)
    return ((takers > 1) & (2 * takers >= everyone)) | (cohort >= _FEWEST_IN_A_COHORT)


@check(
    "EX011",
    EXPOSURE,
    severity="warning",
    needs="USUBJID --TRT --STDTC --ENDTC",
    optional=True,
    applies=holds_doses,
)
def overlapping_doses(ex: Dataset) -> Findings:
    """Two dosing periods of one treatment overlap by more than a boundary day.

    Doses at other sites of the body, by other routes or at other times of day are separate.
    Records of one start and amount are left to EX004 and EX013. The shared days count twice in
    the cumulative dose.
    """
    start, end, frequency = ex["--STDTC"].dates, ex["--ENDTC"].dates, ex.get("--DOSFRQ")
    at_hour = frequency.contains(r"^Q(AM|PM|HS|N)$|MORNING|EVENING|NIGHT")
    series = alike(ex, *_SEPARATE, "--ROUTE") * (len(frequency.words.categories) + 1)
    series += np.where(at_hour, frequency.words.codes + 1, 0)
    # A period with no drug may be recorded inside the one that it interrupts.
    given = took_place(ex) & ((ex.get("--DOSE").numbers != 0) | ex["--TRT"].contains(PLACEBO))
    once = one_of_each(alike(ex, *_SEPARATE, "--STDTC", "--DOSE"), given, -end.first)
    other = overlapping(series, start.last_day, end.first_day, once)
    # Two strengths that are taken together have a record each, with the same dates.
    together = (other >= 0) & (start.first == start.first[other]) & (end.last == end.last[other])
    return flag(
        ex,
        (other >= 0) & (~together | exceptional(together[given])),
        "Dosing from {--STDTC} to {--ENDTC} overlaps that from {Other start} to {Other end}. "
        "Please correct the dates.",
        about=["--STDTC", "--ENDTC"],
        show=["--TRT", "--DOSE"],
        against={
            "Other start": start.text.take(other, allow_fill=True),
            "Other end": end.text.take(other, allow_fill=True),
        },
    )


@check(
    "EX012", EXPOSURE, severity="warning", needs="--TRT --DOSE", optional=True, applies=holds_doses
)
def dose_of_nothing(ex: Dataset, *, placebos: str = PLACEBO) -> Findings:
    """An active treatment is recorded as given, with an amount of 0.

    Treatments whose names match `placebos` are exempt, and so are doses with a reason for
    adjustment. If a treatment has many zeros, they stand for placebo or for missed doses.
    Otherwise the amount is missing, or the dose was not given and still counts as exposure.
    """
    treatment = ex["--TRT"]
    given = took_place(ex) & treatment.present & ~treatment.contains(placebos)
    zero = given & (ex["--DOSE"].numbers == 0) & ex.get("--ADJ").missing
    for code in np.unique(treatment.words.codes[zero]):
        own = treatment.words.codes == code
        zero[own] &= exceptional(zero[own & given])
    return flag(
        ex,
        zero,
        "The dose was given and its amount is 0. Please enter the amount, or record that it was "
        "not given.",
        about=["--DOSE"],
        show=["--TRT", "--STDTC"],
    )


@check(
    "EX013",
    EXPOSURE,
    severity="warning",
    needs="USUBJID --TRT --STDTC",
    optional=True,
    applies=holds_doses,
)
def dose_probably_repeated(ex: Dataset, study: Study) -> Findings:
    """Two doses have the same treatment, amount and start, and are not exact duplicates.

    They differ in their end, unit or route, or their start is a partial date at one visit. Often a
    record was entered again to correct it, and the first was never removed.
    """

    def started(each: Dataset) -> Mask:
        return took_place(each) & each.get("--STDTC").present

    complete = ex["--STDTC"].dates.complete
    key = ["USUBJID", *_SEPARATE, "--STDTC", "--DOSE", "--DOSTXT"]
    twice = repeated_in_domain(ex, study, key, started)
    if twice.any():
        exact = repeated_in_domain(ex, study, ["USUBJID", *SAME_DOSE], started)
        at_visit = repeated_in_domain(ex, study, [*key, "VISITNUM", "VISIT"], started)
        twice &= np.where(complete, ~exact, at_visit)
    return flag(
        ex,
        twice,
        "Another dose has the same amount and also starts on {--STDTC}. "
        "Please remove one, or correct its date.",
        about=["--STDTC", "--ENDTC", "--DOSE"],
        show=["--TRT", "--DOSU", "--ROUTE"],
    )
