"""Doses against the protocol, the dispenses and the adverse events."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.errors import suggest
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.rules.conventions import FEWEST_FOR_A_PATTERN
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.schemas.da import DA, DISPENSED, is_dispense, require_dispenses
from pytest_clinicaldata.schemas.ex import EXPOSURE, holds_doses
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import dosed, first_dose, scheduled
from pytest_clinicaldata.study.facts.dosing import DOSE_DATES, exposure, part_of_exposure
from pytest_clinicaldata.study.facts.groups import least_in, most_in, one_of_each, partner
from pytest_clinicaldata.study.facts.records import (
    OCCURRENCE,
    earliest,
    has_any,
    latest,
    stack,
    subjects_of,
    took_place,
)
from pytest_clinicaldata.tables.dataset import Dataset


@check("AE004", AE, needs=["USUBJID", "AESTDTC", DOSE_DATES])
def no_time_on_first_dose_day(ae: Dataset, study: Study) -> Findings:
    """An adverse event starts on the day of the first dose and has no start time.

    Without the hour and minute, nobody can tell whether the event began before or after the dose,
    which decides whether it is treatment-emergent. Partial dates that may mean that day are
    counted as undecided.
    """
    if dosed(study) and first_dose(study).empty:
        raise CannotRunError("No dose has a start date.")
    start, dose = ae["AESTDTC"].dates, ae.per_subject(first_dose(study)).dates
    untimed = start.days().overlaps(dose.days()) & ~start.has("hour", "minute")
    certain = start.complete & dose.complete
    return flag(
        ae,
        untimed & certain,
        "The adverse event started on the day of the first dose ({First dose}) and has no start "
        "time. Please enter the hour and minute.",
        about=["AESTDTC"],
        show=["AETERM"],
        against={"First dose": dose},
        undecided=untimed & ~certain,
    )


@check(
    "DA002",
    DA,
    needs=["USUBJID", "VISITNUM", "DADTC", DOSE_DATES, "EX.VISITNUM|EC.VISITNUM"],
    permissible="EX.VISITNUM|EC.VISITNUM",
)
def dispensed_after_dose(da: Dataset, study: Study, *, dispensed: Names = DISPENSED) -> Findings:
    """Drug is dispensed after the start of the same visit's dose.

    A subject cannot take drug that has not been handed out, so one of the two dates is wrong.
    Each dispense at a scheduled visit is compared with that visit's earliest dose. `dispensed`
    holds the codes of a dispense in DATESTCD.
    """
    require_dispenses(study, dispensed)
    # EX is often collapsed into periods, and then only EC has the visits.
    datasets = study.domain("EX", "VISITNUM", "--STDTC") or study.domain(
        "EC", "VISITNUM", "--STDTC"
    )
    doses = stack(datasets, "VISITNUM", "--STDTC", *OCCURRENCE)
    if not datasets or (len(doses) and doses["VISITNUM"].missing.all()):
        raise CannotRunError("No dose has both a start date and a visit number.")
    starts = doses.get("--STDTC").dates
    own, theirs = ([each.subjects, each["VISITNUM"].key] for each in (da, doses))
    given = (
        took_place(doses) & starts.usable & doses.get("USUBJID").present & doses["VISITNUM"].present
    )
    first = partner(*arrays.shared_groups(own, theirs), given, starts.last, -starts.first)
    dose = Dates(starts.text.take(first, allow_fill=True))
    day, compared = da["DADTC"].dates, np.asarray(is_dispense(da, dispensed) & scheduled(da))
    return flag(
        da,
        compared & day.after(dose),
        "Drug was dispensed on {DADTC}, after this visit's dose started on {Dose start}. "
        "Please correct one of the dates.",
        about=["DADTC"],
        show=["DACAT", "DAREFID"],
        against={"Dose start": dose},
        undecided=compared & day.undecided(dose),
    )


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
    of_subject = given & doses["USUBJID"].present
    may_be_first = given & ~(starts.first > least_in(doses.subjects.codes, starts.last, of_subject))
    no_visit = ~has_any(doses, "VISIT", "VISITNUM")
    may_be_right = subjects_of(doses, may_be_first & (at_visit | no_visit))
    undated = subjects_of(doses, at_visit & ~starts.usable)
    first = one_of_each(doses.subjects.codes, of_subject & starts.usable, starts.first, starts.last)
    first = first[part_of_exposure(ex, study)]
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
    subject, counted = doses.subjects.codes, given & doses.get("USUBJID").present
    shortest = reached - least_in(subject, start.last_day, counted) + 1
    longest = most_in(subject, may_reach, counted) - least_in(subject, start.first_day, counted) + 1
    own = part_of_exposure(ex, study)
    last = one_of_each(subject, given, -reached, -start.first)[own]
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
