"""Visits against the protocol's schedule."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag, flag_table
from pytest_clinicaldata.schemas.sv import SV
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import first_dose
from pytest_clinicaldata.study.facts.enrolment import reference_start
from pytest_clinicaldata.study.facts.records import either, stack, subjects_of, took_place
from pytest_clinicaldata.study.facts.visits import OFF_SCHEDULE
from pytest_clinicaldata.tables.column import word
from pytest_clinicaldata.tables.dataset import Dataset


@check(
    "SV002", SV, severity="warning", needs="USUBJID VISIT SVSTDTC", settings="visit_windows|visits"
)
def visit_off_schedule(
    sv: Dataset, study: Study, *, off_schedule: Names = OFF_SCHEDULE
) -> Iterator[Findings | Note]:
    """A visit is outside the protocol's window, or was missed before a later one.

    Windows are `visit_windows` under [protocol], in study days. Day 1 is RFSTDTC, or else the day
    of the first dose. The planned order is `visits`, or else that of the windows. A visit is
    missed if it has no record at all, not even one that says that it did not occur. A visit with
    a word that starts like one of `off_schedule`, such as an early termination, can come at any
    time, and neither is missed nor makes others so. Both faults are usually protocol deviations.
    """
    windows = study.protocol.visit_windows
    if windows:
        yield _outside_window(sv, study)
    datasets = study.domain("SV", "USUBJID", "VISIT", "SVSTDTC")
    if sv is datasets[0]:
        visits = stack(datasets, "VISIT", "SVSTDTC", "SVOCCUR")
        order = study.protocol.visits or sorted(windows, key=lambda name: windows[name].day)
        starts = [f" {word(start)}" for start in off_schedule]
        planned = [name for name in order if not any(s in f" {word(name)}" for s in starts)]
        yield _missed(visits, planned)
        unseen = [
            v for v in dict.fromkeys([*planned, *windows]) if not visits["VISIT"].among(v).any()
        ]
        yield Note(f"No record has the visit {', '.join(unseen)}." if unseen else "")


def _outside_window(sv: Dataset, study: Study) -> Findings:
    if reference_start(study).empty and first_dose(study).empty:
        raise CannotRunError("No subject has RFSTDTC or a dated dose, so there are no study days.")
    stated, dose = sv.per_subject(reference_start(study)), sv.per_subject(first_dose(study))
    start, dates = Dates(either(stated.present, stated.text, dose.text)), sv["SVSTDTC"].dates
    fewest, most = dates.first_day - start.last_day, dates.last_day - start.first_day
    opens, closes = np.full(len(sv), np.nan), np.full(len(sv), np.nan)
    for name, window in study.protocol.visit_windows.items():
        at_visit = sv["VISIT"].among(name) & took_place(sv)
        # There is no day 0, so day 1 is no days from the start and day -1 is one day before it.
        planned = window.day - (window.day > 0)
        opens[at_visit], closes[at_visit] = planned - window.before, planned + window.after
    outside = (most < opens) | (fewest > closes)
    return flag(
        sv,
        outside,
        "The visit on {SVSTDTC} is outside its window of day {First day} to day {Last day}, where "
        "day 1 is {Day 1}. Please correct the date or report a deviation.",
        about=["SVSTDTC"],
        against={"Day 1": start},
        context={"First day": opens + (opens >= 0), "Last day": closes + (closes >= 0)},
        undecided=~outside & ((fewest < opens) | (most > closes)),
    )


def _missed(visits: Dataset, planned: Sequence[str]) -> Findings:
    attended = took_place(visits) & visits["SVSTDTC"].present
    missed: list[tuple[str, str, str, str]] = []
    next_visit: dict[str, str] = {}
    for name in reversed(planned):
        at_visit = visits["VISIT"].among(name)
        absent = next_visit.keys() - subjects_of(visits, at_visit)
        missed += ((subject, name, name, next_visit[subject]) for subject in absent)
        next_visit |= dict.fromkeys(subjects_of(visits, at_visit & attended), name)
    return flag_table(
        pd.DataFrame(sorted(missed), columns=["subject", "visit", "Missed visit", "Next visit"]),
        "{Missed visit} has no record, although {Next visit} took place. Please enter the visit or "
        "confirm that it was missed.",
        about=["Missed visit"],
    )
