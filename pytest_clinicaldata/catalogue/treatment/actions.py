"""What an adverse event says was done with the drug, against the doses."""

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt

from pytest_clinicaldata import arrays
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.schemas.ex import EXPOSURE, holds_doses
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.study.facts import dosed, first_dose
from pytest_clinicaldata.study.facts.dosing import DOSE_DATES, exposure, last_dose, open_ended
from pytest_clinicaldata.study.facts.events import (
    ADJUSTED,
    ADVERSE_EVENT,
    DOSE_ACTION,
    STOPPED,
    UNRESOLVED,
    last_listing,
)
from pytest_clinicaldata.study.facts.groups import lowest_of_each, marked, median_in, one_of_each
from pytest_clinicaldata.study.facts.periods import alike, meeting, previous_in, spans
from pytest_clinicaldata.study.facts.qualifiers import MULTIPLE, any_value
from pytest_clinicaldata.study.facts.records import subjects_of, took_place
from pytest_clinicaldata.tables.dataset import Dataset

_DELAY = 1.25
"""A pause this many times as long as the usual one is an interruption."""


@fact
def _changes(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The spans in which dosing was lowered, changed or put off, and those in which it stopped."""
    doses = exposure(study)
    start, end = doses.get("--STDTC").dates, doses.get("--ENDTC").dates
    first, last = start.first_day, np.fmax(start.last_day, end.last_day)
    given = took_place(doses)
    previous = previous_in(alike(doses, "--TRT"), given & start.usable, start.first)
    follows, amount = previous >= 0, doses.get("--DOSE").numbers
    pause = np.where(follows, first - last[previous], np.nan)
    usual = median_in(doses.get("--TRT").words.codes, pause)
    # Periods of daily dosing follow each other directly, however few of them the study has.
    daily = doses.get("--DOSFRQ").contains(r"^(QD|[BTQ]ID)$|DAILY") & end.usable[previous]
    differs = (amount < amount[previous]) | (pause > np.where(daily, 1, np.fmax(usual * _DELAY, 1)))
    for name in ("--DOSFRQ", "--DOSTXT"):
        differs |= doses.get(name).words.codes != doses.get(name).words.codes[previous]
    planned = doses.get("--MOOD").among("SCHEDULED")
    nothing = (amount == 0) & ~(amount[previous] == 0) & follows
    stated = (~given & ~planned) | nothing | (doses.get("--ADJ").present & ~(follows & differs))
    changes = pd.concat(
        [
            spans(doses, follows & differs, np.fmin(last[previous], first), start.last_day),
            spans(doses, stated | (given & ~start.usable), first, last),
        ]
    )
    final = given & ~marked(previous[follows], len(doses)) & ~doses.of_subjects(open_ended(study))
    return changes, spans(doses, final, last, last + np.nan_to_num(usual) * _DELAY)


@check(
    "AE018",
    AE,
    severity="warning",
    needs=["USUBJID", "AESTDTC", "AEACN|AEACN1", DOSE_DATES],
    optional=True,
)
def dose_change_not_in_exposure(
    ae: Dataset, study: Study, *, near_days: NonNegativeInt = 7
) -> Findings:
    """The dose was reduced or interrupted for an adverse event, and the doses show no change.

    A change is a lower amount, another frequency, a longer pause than usual, a dose that was not
    given, a reason for adjustment, or the end of dosing. It must come within `near_days` of the
    event, or with the next dose after it. A reduced placebo cannot be seen, and is undecided.
    Either the exposure is overstated or the action taken is wrong.
    """
    start, end = ae["AESTDTC"].dates, ae.get("AEENDTC").dates
    acted = last_listing(ae) & any_value(ae, study, "AEACN", ADJUSTED) & start.usable
    acted &= ae.of_subjects(dosed(study)) & ~start.before(ae.per_subject(first_dose(study)).dates)
    unseen = np.zeros(len(ae), dtype=bool)
    if acted.any():
        near = spans(ae, acted, start.first_day - near_days, end.last_day + near_days)
        # All dosing stops some day, so an event with no end must not reach that far.
        known = near.assign(last=np.fmax(start.last_day, end.last_day)[near["record"]] + near_days)
        changes, stops = _changes(study)
        acted &= ~meeting(ae, near, changes) & ~meeting(ae, known, stops)
        doses = exposure(study)
        measured = subjects_of(
            doses, (doses.get("--DOSE").numbers > 0) | doses.get("--DOSTXT").present
        )
        unseen = ~ae.of_subjects(measured) & any_value(ae, study, "AEACN", "REDUC|DECREAS")
    return flag(
        ae,
        acted & ~unseen,
        "The dose was reduced or interrupted for this adverse event, and the dosing records show "
        "no change near {AESTDTC}. Please correct the action taken or the dosing records.",
        about=["AEACN", "AESTDTC"],
        show=["AETERM", "AEENDTC"],
        undecided=acted & unseen,
    )


@check(
    "AE023",
    AE,
    severity="warning",
    needs=["USUBJID", "AEACN", "AEENDTC", DOSE_DATES],
    optional=True,
)
def dosed_after_withdrawal(
    ae: Dataset, study: Study, *, near_days: NonNegativeInt = 14
) -> Findings:
    """The drug was withdrawn for an adverse event, and dosing went on after the event was over.

    Every treatment of the subject goes on for more than `near_days` after the event was resolved.
    If dosing was resumed, the action was an interruption, and the event does not belong in the
    table of those that led to discontinuation.
    """
    withdrawn = last_listing(ae) & ae["AEACN"].contains(STOPPED)
    # An event that is closed unresolved goes on in its next record.
    withdrawn &= ~ae.get("AEOUT").contains(UNRESOLVED)
    if withdrawn.any():
        stopped = ae.per_subject(_first_to_stop(exposure(study))).numbers
        withdrawn &= stopped > ae["AEENDTC"].dates.last_day + near_days
    return flag(
        ae,
        withdrawn,
        "The drug was withdrawn for this adverse event, which ended on {AEENDTC}, and dosing went "
        "on until {Last dose}. Please correct the action taken or the dates.",
        about=["AEACN", "AEENDTC"],
        show=["AETERM", "AESTDTC"],
        against={"Last dose": ae.per_subject(last_dose(study))},
    )


def _first_to_stop(doses: Dataset) -> "pd.Series[float]":
    """For each subject, the last dosing day of the treatment that ended first."""
    reached = np.fmax(doses.get("--STDTC").dates.first_day, doses.get("--ENDTC").dates.first_day)
    last = lowest_of_each(alike(doses, "--TRT"), took_place(doses), -reached)
    return pd.Series(reached[last]).groupby(arrays.strings(doses.subjects[last])).min()


@check(
    "EX014",
    EXPOSURE,
    severity="warning",
    needs="USUBJID --ADJ AE.AEACN|AE.AEACN1",
    optional=True,
    applies=holds_doses,
    may_be_blank="--ADJ",
)
def adjusted_for_no_event(ex: Dataset, study: Study) -> Findings:
    """A dose was adjusted for an adverse event, and no event until then changed the dose.

    There is one finding a subject, on the earliest such dose. Either the event is unreported, or
    its action taken is wrong and it is missing from the table of events that changed the dose.
    """
    start = ex.get("--STDTC").dates
    adjusted = ex["--ADJ"].contains(ADVERSE_EVENT)
    until = np.fmax(start.last_day, ex.get("--ENDTC").dates.last_day)
    causes = [
        spans(
            ae,
            any_value(ae, study, "AEACN", f"{DOSE_ACTION}|^{MULTIPLE}$"),
            ae.get("AESTDTC").dates.first_day,
            np.full(len(ae), np.nan),
        )
        for ae in study.domain("AE", "USUBJID")
    ]
    unexplained = adjusted & ~meeting(ex, spans(ex, adjusted, start.first_day, until), *causes)
    return flag(
        ex,
        one_of_each(ex.subjects.codes, unexplained, start.first),
        "The dose was adjusted for an adverse event, and no event until then has that as its "
        "action taken. Please enter or correct the event, or correct the reason.",
        about=["--ADJ"],
        show=["--STDTC"],
    )
