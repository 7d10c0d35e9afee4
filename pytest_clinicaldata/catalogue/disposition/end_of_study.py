"""The end of a subject's treatment and study, and the records that follow it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import Findings, Note, check, flag, flag_table
from pytest_clinicaldata.schemas.ds import DS
from pytest_clinicaldata.schemas.dv import DV
from pytest_clinicaldata.schemas.ex import EXPOSURE, holds_doses
from pytest_clinicaldata.schemas.lb import LB
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import end_of_study, screen_failures
from pytest_clinicaldata.study.facts.disposition import (
    disposition,
    end_of_treatment_epochs,
    ends_treatment,
    is_completion,
    last_date,
    left,
    naming,
)
from pytest_clinicaldata.study.facts.enrolment import demographics
from pytest_clinicaldata.study.facts.records import either, subjects_of, took_place, values_among
from pytest_clinicaldata.study.facts.samples import compare_dates, partial_overlap
from pytest_clinicaldata.tables.dataset import Dataset


@check("DS007", DS, severity="warning", needs="USUBJID DSDECOD|DSTERM DM.USUBJID", once=True)
def no_end_of_study(_: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A subject has no end-of-study record.

    While the study runs, these are the subjects who are still in it. At lock there should be
    none. Screen failures are left to DS005.
    """
    subjects = subjects_of(demographics(study)) - screen_failures(study)
    ongoing = sorted(subjects - left(study))
    yield Note(records=len(subjects))
    yield flag_table(
        pd.DataFrame({"subject": ongoing, "Lacking": "End of study"}),
        "The subject has no end-of-study record. Please enter it if the subject has left.",
        about=["Lacking"],
    )


@check("DV001", DV, needs="USUBJID DVSTDTC DS.DSSTDTC", permissible="DVSTDTC")
def deviation_after_end_of_study(dv: Dataset, study: Study) -> Findings:
    """A protocol deviation starts after the subject's end of study.

    A subject who has left cannot deviate from the protocol. Often the date is the day on which
    the monitor found the deviation.
    """
    start, end = dv["DVSTDTC"].dates.days(), dv.per_subject(end_of_study(study)).dates
    return flag(
        dv,
        start.after(end),
        "The deviation is dated {DVSTDTC}, after the end of study on {End of study}. "
        "Please correct one of the dates.",
        about=["DVSTDTC"],
        show=["DVTERM"],
        against={"End of study": end},
        undecided=start.undecided(end),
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
    ended, level = ends_treatment(ds, study), ds.get("DSSCAT")
    completed = ended & is_completion(ds)
    if len(values_among(ds.get("EPOCH").words, completed)) > 1:
        # Treatment goes on after one of several periods is completed.
        ended &= ~completed
    levels = [level.among(name) & ended for name in values_among(level.words, ended)]
    unfinished = subjects_of(ds) - subjects_of(ds).intersection(
        *(subjects_of(ds, m) for m in levels)
    )
    stop = ex.per_subject(last_date(ds, ended & ~ds.of_subjects(unfinished))).text
    for drug in arrays.distinct(ex.get("--TRT").words) if len(levels) > 1 else ():
        names_drug = ended & level.contains(naming(drug))
        if names_drug.any():
            own = ex.per_subject(last_date(ds, names_drug)).text
            stop = either(ex["--TRT"].among(drug), own, stop)
    return Dates(stop)


@check("LB002", LB, needs="USUBJID LBDTC DS.DSSTDTC")
def sample_after_end_of_study(lb: Dataset, study: Study) -> Findings:
    """A laboratory sample is dated after the subject's end of study.

    The end of study is the day of the latest disposition event that is not about a treatment.
    Completing screening, or ending an EPOCH from which subjects go on to another, is not an end.
    Either one of the dates is wrong, or data was collected from someone who had left the study.
    """
    end = end_of_study(study)
    return flag(
        lb,
        compare_dates(lb, "LBDTC", Dates.after, end),
        "The sample on {LBDTC} is after the end of study on {End of study}. "
        "Please check both dates.",
        about=["LBDTC"],
        show=["LBTESTCD"],
        against={"End of study": lb.per_subject(end)},
        undecided=compare_dates(lb, "LBDTC", partial_overlap, end),
    )
