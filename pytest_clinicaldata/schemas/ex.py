"""Exposure: the records of doses, in EX, or in EC where a study has no EX."""

from collections.abc import Iterator

import numpy as np
from pandera.pandas import DataFrameSchema

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.rules.conventions import collected, not_asked
from pytest_clinicaldata.schemas.classes import (
    HAS_SUBJECT,
    INTERVENTION,
    INTERVENTION_CORE,
    TIME_POINT,
)
from pytest_clinicaldata.schemas.requirements import domain_schema, variable
from pytest_clinicaldata.schemas.sv import out_of_order
from pytest_clinicaldata.schemas.terminology import YES_NO, YES_NO_UNKNOWN
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import scheduled
from pytest_clinicaldata.study.facts.dosing import dosing_domain
from pytest_clinicaldata.study.facts.groups import any_in, combinations, count_in, marked
from pytest_clinicaldata.study.facts.periods import alike, previous_in
from pytest_clinicaldata.study.facts.records import YES, has_any, took_place
from pytest_clinicaldata.tables.dataset import Dataset

EXPOSURE = ("EX", "EC")
SAME_DOSE = (
    *("--TRT", "--STDTC", "--ENDTC", "--DOSE", "--DOSTXT", "--DOSU", "--ROUTE"),
    *("--LOC", "--LAT", "--TPTNUM", "--TPT"),
)


def _schema(domain: str, title: str, names: str) -> DataFrameSchema:
    columns = {
        "TRT": variable(required=True),
        "STDTC": variable(required=True),
        "PRESP": variable(*YES_NO),
        "OCCUR": variable(*YES_NO_UNKNOWN),
        "FAST": variable(*YES_NO_UNKNOWN),
    }
    prefixed = {domain + name: column for name, column in columns.items()}
    names = f"{INTERVENTION} --LNKID --DOSRGM --LOT --LOC --LAT --ADJ --DUR {TIME_POINT} {names}"
    core = INTERVENTION_CORE | {"date": "--STDTC"}
    return domain_schema(domain, title, names, core=core, USUBJID=HAS_SUBJECT, **prefixed)


EX = _schema("EX", "Exposure", "")
EC = _schema("EC", "Exposure as collected", "--MOOD --STAT --REASND --REASOC")


def holds_doses(study: Study, name: str) -> bool:
    """EX is derived from EC, so checking both would report each fault twice."""
    return study.domain_of(name) == dosing_domain(study)


@check("EX004", EXPOSURE, needs="USUBJID --STDTC", applies=holds_doses)
def dose_entered_twice(ex: Dataset, study: Study, *, key: Names = SAME_DOSE) -> Findings:
    """The same dose is entered twice.

    Two doses of a subject have a complete start date, and agree in those variables of the `key`
    that exist. Each is a finding. A duplicate inflates the cumulative dose.
    """

    def dated_doses(each: Dataset) -> Mask:
        return took_place(each) & each.get("--STDTC").dates.complete

    return flag(
        ex,
        repeated_in_domain(ex, study, ["USUBJID", *key], dated_doses),
        "The dose of {--STDTC} is entered more than once. "
        "Please remove the duplicate or correct it.",
        about=key,
    )


@check(
    "EX005",
    EXPOSURE,
    needs="--STDTC",
    applies=holds_doses,
    judges_blank="--STDTC --TRT --DOSE --DOSU",
)
def incomplete_dose(ex: Dataset) -> list[Findings | Note]:
    """A dose lacks its treatment name, amount, unit, complete date or visit.

    One finding names everything that the record lacks. An amount given as text needs no unit, an
    end date may be missing but not partial, and the visit is asked for only where it is collected.
    Exposure and dose intensity cannot be computed from such a record. A dataset with no variable
    for the name, the amount or the unit cannot pass.
    """
    start, end = ex["--STDTC"].dates, ex.get("--ENDTC")
    number, text = ex.get("--DOSE"), ex.get("--DOSTXT")
    no_visit = ~has_any(ex, "VISIT", "VISITNUM")
    parts = {
        "treatment name": (["--TRT"], ex.get("--TRT").missing),
        "amount": (["--DOSE", "--DOSTXT"], number.missing & text.missing),
        "unit": (["--DOSU"], ex.get("--DOSU").missing & (number.present | text.missing)),
        "complete start date": (["--STDTC"], ~start.complete & ~start.invalid),
        "complete end date": (["--ENDTC"], end.present & ~end.dates.complete & ~end.dates.invalid),
        "visit": (["VISIT", "VISITNUM"], no_visit & (not not_asked(no_visit))),
    }
    collected = {part: each for part, each in parts.items() if ex.existing(*each[0])}
    given = took_place(ex)
    found = [
        flag(
            ex,
            records,
            f"The dose has no {' and no '.join(lacking)}. Please complete the record.",
            about=[name for part in lacking for name in collected[part][0]],
            show=["--TRT", "--STDTC"],
        )
        for lacking, records in combinations({p: m & given for p, (_, m) in collected.items()})
    ]
    needed = ("--TRT", "--DOSE", "--DOSU") if "--DOSE" in ex or "--DOSTXT" not in ex else ("--TRT",)
    return [*found, Note(needs=needed)]


@check(
    "EX006",
    EXPOSURE,
    needs="--OCCUR --DOSE",
    optional=True,
    judges_blank="--OCCUR",
    may_be_blank="--DOSE",
)
def amount_not_confirmed(ex: Dataset) -> Findings:
    """An amount is recorded, and --OCCUR does not say that the dose was given.

    An amount of 0 may go with a dose that was not given, but not with a blank answer. Planned
    doses are exempt, and so is a blank --OCCUR where --PRESP shows that the question was not
    asked. Programs that select on one variable or on the other get different exposures.
    """
    occurred = ex["--OCCUR"]
    not_asked = occurred.missing & ~ex.get("--PRESP").among(*YES) & ("--PRESP" in ex)
    exempt = not_asked | ex.get("--MOOD").among("SCHEDULED")
    unanswered = occurred.missing & took_place(ex) & collected(occurred.present[~exempt])
    return flag(
        ex,
        ((ex["--DOSE"].numbers > 0) | (ex["--DOSE"].present & unanswered))
        & ~occurred.among(*YES)
        & ~exempt,
        "The amount is {--DOSE} and {--OCCUR:name} is {--OCCUR}. Please confirm whether the dose "
        "was given.",
        about=["--DOSE", "--OCCUR"],
        show=["--TRT", "--STDTC"],
    )


@check(
    "EX008",
    EXPOSURE,
    severity="warning",
    needs="--STDTC --ENDTC --ROUTE|--DOSFRM",
    optional=True,
    applies=holds_doses,
)
def infusion_ends_on_another_day(ex: Dataset, *, overnight_hours: float = 0) -> Iterator[Findings]:
    """An infusion ends on a later day than it starts, or has no end where the others have one.

    An infusion is a dose whose route is intravenous or whose form says so. Continuous infusions,
    and records of daily dosing over a period, are exempt. Usually the end date is a slip. Where
    infusions may run past midnight, `overnight_hours` exempts those that took at most that long.
    """
    route, form = ex.get("--ROUTE"), ex.get("--DOSFRM")
    infused = route.contains(r"INTRAVENOUS|INFUSION|^I\.?V\b") | form.contains("INFUSION")
    period = ex.get("--DOSFRQ").contains(r"CONTINUOUS|DAILY|^(QD|QOD|[BTQ]ID|Q\d*H)$")
    start, end = ex["--STDTC"].dates, ex["--ENDTC"].dates
    overnight = end.last - start.first < overnight_hours * 3600 + 60
    compared = np.asarray(took_place(ex) & infused & ~period & ~overnight)
    ended, timed = ex["--ENDTC"].present, took_place(ex) & infused & ~period & start.usable
    timed &= ~route.contains("BOLUS|PUSH")
    yield flag(
        ex,
        timed & ~ended & collected(ended[timed]),
        "The infusion that started on {--STDTC} has no end. Please enter it.",
        about=["--ENDTC"],
        show=["--TRT", "--STDTC", "--ROUTE"],
    )
    yield flag(
        ex,
        compared & end.days().after(start.days()),
        "The infusion started on {--STDTC} and ended on {--ENDTC}. Please confirm both dates.",
        about=["--STDTC", "--ENDTC"],
        show=["--TRT", "--ROUTE"],
        undecided=compared & end.days().undecided(start.days()),
    )


@check(
    "EX001", EXPOSURE, needs="USUBJID VISITNUM --STDTC", applies=holds_doses, permissible="VISITNUM"
)
def dose_out_of_order(ex: Dataset, study: Study) -> Iterator[Findings]:
    """A dose starts before a dose of the subject's previous visit, or previous time point.

    The previous visit is the next lower VISITNUM that has a dated dose, and unscheduled visits
    are left out. Within a visit, the doses of a treatment follow --TPTNUM. Either date may be the
    wrong one, so both are shown. Dose dates decide exposure and which events are
    treatment-emergent.
    """
    between_visits = out_of_order(ex, study, "dose")
    yield between_visits
    if "--TPTNUM" not in ex:
        return
    point, start = ex["--TPTNUM"].numbers, ex["--STDTC"].dates
    timed = took_place(ex) & scheduled(ex) & start.usable & ~np.isnan(point)
    series = ("VISITNUM", "--TRT", "--TPTREF")
    visit, slot = alike(ex, *series), alike(ex, *series, "--TPTNUM")
    # A visit of several days goes through its time points again each day.
    again = timed & (count_in(slot, timed) > 1)
    previous = previous_in(visit, timed & ~any_in(visit, again), point)
    before = Dates(start.text.take(previous, allow_fill=True))
    reported = between_visits.marks.flagged if between_visits.marks else previous[:0]
    yield flag(
        ex,
        start.before(before) & ~marked(reported, len(ex)),
        "The dose is dated {--STDTC}, before that of the previous time point on {Previous date}. "
        "Please correct one of the times.",
        about=["--STDTC"],
        show=["VISITNUM", "--TPTNUM", "--TPT", "--TRT"],
        against={"Previous date": before},
    )
