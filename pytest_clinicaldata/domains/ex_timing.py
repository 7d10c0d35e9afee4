"""When doses were given: their order, the first one, their span and the last one."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Literal

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Mask
from pytest_clinicaldata.checks import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.checks.findings import literal
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.domains.evidence import FEWEST_FOR_A_PATTERN
from pytest_clinicaldata.domains.ex import EXPOSURE, holds_doses
from pytest_clinicaldata.domains.sv import out_of_order
from pytest_clinicaldata.errors import suggest
from pytest_clinicaldata.study import Dataset, Study
from pytest_clinicaldata.study.facts import dosed, end_of_study, first_dose
from pytest_clinicaldata.study.facts.disposition import (
    disposition,
    end_of_treatment_epochs,
    ends_treatment,
    is_completion,
    last_date,
)
from pytest_clinicaldata.study.facts.dosing import exposure
from pytest_clinicaldata.study.facts.records import (
    earliest,
    either,
    latest,
    lowest_of_each,
    marked,
    stack,
    subjects_of,
    took_place,
)


def _part(ex: Dataset, study: Study) -> slice:
    """Where a dataset's records are among those of ``exposure``."""
    datasets = study.domain(ex.domain)
    start = sum(map(len, datasets[: datasets.index(ex)]))
    return slice(start, start + len(ex))


def _of_subject(
    doses: Dataset, values: Floats, among: Mask, statistic: Literal["min", "max"]
) -> Floats:
    """For each record, the lowest or highest of some of its subject's values."""
    chosen = pd.Series(np.where(among & doses.get("USUBJID").present, values, np.nan))
    return chosen.groupby(doses.subjects.codes).transform(statistic).to_numpy()


@check("EX001", EXPOSURE, needs="USUBJID VISITNUM --STDTC", applies=holds_doses)
def dose_out_of_order(ex: Dataset, study: Study) -> Findings:
    """A dose starts before a dose of the subject's previous visit.

    The previous visit is the next lower VISITNUM that has a dated dose, and unscheduled visits
    are left out. Either date may be the wrong one, so both are shown. Dose dates decide exposure
    and which events are treatment-emergent.
    """
    return out_of_order(ex, study, "dose")


def _at_visit(dataset: Dataset, visit: str) -> Mask:
    return dataset.get("VISIT").among(visit) | np.asarray(dataset.get("VISITNUM").key == visit)


@check(
    "EX002",
    EXPOSURE,
    needs="USUBJID --STDTC VISIT|VISITNUM|SV.SVSTDTC",
    settings="first_dose_visit",
    applies=holds_doses,
)
def first_dose_off_visit(ex: Dataset, study: Study) -> Iterator[Findings | Note]:
    """The first dose is not at the protocol's first dosing visit, or not on that visit's date.

    `first_dose_visit` is a visit's name or number. Its dates are those in SV, from its start to
    its end. There is one finding a subject. The first dose sets baseline and study day 1.
    """
    visit, doses = str(study.protocol.first_dose_visit), exposure(study)
    sv = stack(study.domain("SV", "SVSTDTC"), "VISIT", "VISITNUM", "SVSTDTC", "SVENDTC", "SVOCCUR")
    given, starts = took_place(doses), doses["--STDTC"].dates
    in_sv, at_visit = _at_visit(sv, visit) & took_place(sv), _at_visit(doses, visit) & given
    if given.any() and not in_sv.any() and not at_visit.any():
        names = [name for each in (doses, sv) for name in arrays.distinct(each.get("VISIT").text)]
        misspelt = get_close_matches(visit.upper(), [name.upper() for name in names], cutoff=0.85)
        if not names or misspelt or len(dosed(study)) >= FEWEST_FOR_A_PATTERN:
            raise CannotRunError(
                f'No dose or visit is at first_dose_visit "{visit}".{suggest(visit, set(names))}'
            )

    # With partial or equal dates, any dose that is not certainly later may be the first.
    may_be_first = given & ~(starts.first > _of_subject(doses, starts.last, given, "min"))
    no_visit = doses.get("VISIT").missing & doses.get("VISITNUM").missing
    may_be_right = subjects_of(doses, may_be_first & (at_visit | no_visit))
    undated = subjects_of(doses, at_visit & ~starts.usable)
    dated = given & starts.usable & doses["USUBJID"].present
    positions = lowest_of_each(doses.subjects.codes, dated, starts.first, starts.last)
    first = marked(positions, len(doses))[_part(ex, study)]
    elsewhere = first & ~ex.of_subjects(may_be_right)
    yield flag(
        ex,
        elsewhere,
        f"The first dose, on {{--STDTC}}, is not at {literal(visit)}. Please correct its visit or "
        "date, or enter the dose that is missing.",
        about=["VISIT", "VISITNUM", "--STDTC"],
        show=["--TRT"],
    )

    opens = ex.per_subject(earliest(sv, "SVSTDTC", in_sv)).dates.days()
    ends = [ex.per_subject(latest(sv, name, in_sv)).dates for name in ("SVSTDTC", "SVENDTC")]
    day = ex["--STDTC"].dates.days()
    off = day.before(opens) | (day.first_day > np.fmax(ends[0].last_day, ends[1].last_day))
    compared = first & ~elsewhere & ~ex.of_subjects(undated)
    yield flag(
        ex,
        compared & off,
        f"The first dose is dated {{--STDTC}}, and {literal(visit)} was on {{Visit date}}. "
        "Please correct one of the dates.",
        about=["--STDTC"],
        show=["--TRT"],
        against={"Visit date": opens},
        undecided=first & ~elsewhere & (~compared | day.undecided(opens)),
    )
    if not in_sv.any():
        yield Note(f"SV has no dates for {visit}, so only the first dose's visit was checked.")


@check(
    "EX003", EXPOSURE, needs="USUBJID --STDTC", settings="max_treatment_days", applies=holds_doses
)
def treatment_too_long(ex: Dataset, study: Study) -> Findings:
    """A subject was treated for longer than the protocol allows.

    It counts the days from the first to the last dosing day, both included, and compares them
    with `max_treatment_days`. Partial dates count for the shortest time that they can mean. There
    is one finding a subject, on the last dose. It is a wrong date or a deviation.
    """
    limit, doses = study.protocol.max_treatment_days or 0, exposure(study)
    given, start, end = took_place(doses), doses["--STDTC"].dates, doses.get("--ENDTC").dates
    reached = np.fmax(start.first_day, end.first_day)
    may_reach = np.fmax(start.last_day, end.last_day)
    shortest = reached - _of_subject(doses, start.last_day, given, "min") + 1
    longest = _of_subject(doses, may_reach, given, "max") + 1
    longest -= _of_subject(doses, start.first_day, given, "min")
    positions = lowest_of_each(doses.subjects.codes, given, -reached, -start.first)
    own = _part(ex, study)
    last = marked(positions, len(doses))[own]
    return flag(
        ex,
        last & (shortest[own] > limit),
        f"Treatment lasted {{Days}} days from {{First dose}}, and the protocol allows {limit}. "
        "Please correct the dates or report a deviation.",
        about=["--STDTC", "--ENDTC"],
        show=["--TRT"],
        against={"First dose": ex.per_subject(first_dose(study))},
        context={"Days": shortest[own]},
        undecided=last & ~(shortest[own] > limit) & (longest[own] > limit),
    )


@check("EX007", EXPOSURE, needs="USUBJID --STDTC DS.DSSTDTC", applies=holds_doses)
def dose_after_discontinuation(ex: Dataset, study: Study) -> Iterator[Findings]:
    """A dose starts or ends after the day on which the subject's treatment or study ended.

    Where DSSCAT tells several treatments apart, a dose is compared with the disposition that
    names its treatment, and with the last one once the subject has ended them all. Leaving the
    last treatment EPOCH ends treatment too. Either the exposure or the time at risk is wrong.
    """
    start, end = ex["--STDTC"].dates.days(), ex.get("--ENDTC").dates.days()
    unreported = took_place(ex)
    undecided = np.zeros(len(ex), dtype=bool)
    for what, stop in (
        ("End of treatment", _end_of_treatment(ex, study)),
        ("End of study", ex.per_subject(end_of_study(study)).dates),
        ("End of treatment", ex.per_subject(end_of_treatment_epochs(study)).dates),
    ):
        for name, dates, verb in (
            ("--STDTC", start, "started on"),
            ("--ENDTC", end, "went on until"),
        ):
            late = unreported & dates.after(stop)
            unreported = unreported & ~late
            undecided |= dates.undecided(stop)
            yield flag(
                ex,
                late,
                f"Dosing {verb} {{{name}}}, after the {what.lower()} on {{{what}}}. "
                "Please correct one of the dates.",
                about=[name],
                show=["--TRT", "--STDTC"],
                against={what: stop},
            )
    # A dose counts as undecided once, however many of its comparisons are.
    yield flag(ex, np.zeros(len(ex), dtype=bool), "", undecided=undecided & unreported)


def _end_of_treatment(ex: Dataset, study: Study) -> Dates:
    """For each dose, the day on which its treatment ended for good."""
    ds = disposition(study)
    ended, level = ends_treatment(ds), ds.get("DSSCAT")
    completed = ended & is_completion(ds)
    if len(set(ds.get("EPOCH").words.codes[completed].tolist()) - {-1}) > 1:
        # Treatment goes on after one of several periods is completed.
        ended &= ~completed
    levels = [
        level.among(name) & ended for name in arrays.distinct(arrays.compact(level.words[ended]))
    ]
    unfinished = subjects_of(ds) - subjects_of(ds).intersection(
        *(subjects_of(ds, m) for m in levels)
    )
    stop = ex.per_subject(last_date(ds, ended & ~ds.of_subjects(unfinished))).text
    for drug in arrays.distinct(ex.get("--TRT").words) if len(levels) > 1 else ():
        names_drug = ended & level.contains(rf"(?<!\w){re.escape(drug)}(?!\w)")
        if names_drug.any():
            own = ex.per_subject(last_date(ds, names_drug)).text
            stop = either(ex["--TRT"].among(drug), own, stop)
    return Dates(stop)
