"""What came of an adverse event: its outcome, its seriousness and any discontinuation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.checks import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.domains.ae import AE, CRITERIA, OTHER_CRITERIA
from pytest_clinicaldata.domains.ds import DS
from pytest_clinicaldata.domains.evidence import never_collected
from pytest_clinicaldata.rules.across_datasets import matching
from pytest_clinicaldata.study import Dataset, Study
from pytest_clinicaldata.study.facts import death_date
from pytest_clinicaldata.study.facts.deaths import DEAD, GRADE_5, is_fatal, reports_death
from pytest_clinicaldata.study.facts.disposition import disposition, is_disposition_event, reason
from pytest_clinicaldata.study.facts.records import (
    YES,
    by_subject,
    lowest_of_each,
    marked,
    stack,
    subjects_in,
    subjects_of,
)

_STOPPED = r"^(?!.*\b(NOT?|TEMPORAR\w+)\b).*(WITHDR[AE]W|DISCONTINU|TERMINAT)"
_ADVERSE_EVENT = r"ADVERSE (EVENT|EXPERIENCE|REACTION)|TOXICITY|^S?AE$"


@check("AE005", AE, severity="warning", needs="AEOUT AEENDTC")
def outcome_contradicts_end_date(ae: Dataset, study: Study) -> Iterator[Findings | Note]:
    """An adverse event is resolved and has no end date, or is not resolved and has one.

    One of the two is wrong, and the event's duration with it. An unresolved event may be closed
    on the day of the subject's death, or on the day that its next record starts, so those
    are exempt.
    """
    outcome, end = ae["AEOUT"], ae["AEENDTC"]
    resolved = outcome.contains(r"^(RECOVERED|RESOLVED)\b")
    yield flag(
        ae,
        resolved & end.missing,
        "The outcome is {AEOUT} and there is no end date. Please enter it or correct the outcome.",
        about=["AEOUT", "AEENDTC"],
        show=["AETERM", "AESTDTC"],
    )
    unresolved = outcome.contains(r"^(NOT (RECOVERED|RESOLVED)|RECOVERING|RESOLVING|ONGOING)")
    at_death = end.dates.days().overlaps(ae.per_subject(death_date(study)).dates.days())
    ended = unresolved & end.present & ~at_death & ~_continued(ae)
    event = ["USUBJID", "AETERM", "AESTDTC", "AEENDTC"]
    if relisted := int(np.sum(ended & (matching(ae, ae, event, resolved) >= 0))):
        yield Note(
            f"{relisted:,} of these are resolved in another record with the same term and dates. "
            "The end date may have been copied to the records of earlier visits."
        )
    yield flag(
        ae,
        ended,
        "The outcome is {AEOUT} and the event ended on {AEENDTC}. Please correct one of them.",
        about=["AEOUT", "AEENDTC"],
        show=["AETERM", "AESTDTC"],
    )


def _continued(ae: Dataset) -> Mask:
    """The records that a later one of the same term takes up, on their last day or the next."""
    names = ae.existing("USUBJID", "AETERM")
    if len(names) < 2 or "AESTDTC" not in ae:
        return np.zeros(len(ae), dtype=bool)
    event, start, end = ae.groups(*names), ae["AESTDTC"].dates, ae["AEENDTC"].dates
    starts = pd.MultiIndex.from_arrays([event, start.first_day])[start.complete]
    same_day, next_day = (
        pd.MultiIndex.from_arrays([event, end.last_day + days]).isin(starts) for days in (0, 1)
    )
    return np.asarray(end.complete & (next_day | (same_day & (start.first_day != end.last_day))))


@check("AE007", AE, needs="AEOUT AESDTH|AETOXGR|AEDTHDTC|AEENDTC")
def fatal_event_disagrees(ae: Dataset) -> Iterator[Findings]:
    """The variables that say that an adverse event was fatal disagree.

    A fatal outcome, AESDTH, grade 5 and a date of death go together, as far as the dataset has
    them, and a fatal event ends on the day of death. Tables of deaths select on any one of these,
    and must all give the same number.
    """
    grade, died, end = ae.get("AETOXGR"), ae.get("AEDTHDTC"), ae.get("AEENDTC")
    fatal = is_fatal(ae)
    disagrees = grade.present & (grade.contains(GRADE_5) != fatal)
    if "AESDTH" in ae:
        disagrees |= ae["AESDTH"].among(*YES) != fatal
    if "AEDTHDTC" in ae:
        disagrees |= died.present != fatal
    signs = ae.existing("AEOUT", "AESDTH", "AETOXGR", "AEDTHDTC")
    stated = ", ".join(f"{{{name}:name}} is {{{name}}}" for name in signs)
    yield flag(
        ae,
        disagrees,
        f"The record is unclear on whether the event was fatal: {stated}. Please make these agree.",
        about=signs,
        show=["AETERM", "AESTDTC"],
    )
    if "AEENDTC" in ae:
        ended, death = end.dates.days(), died.dates.days()
        yield flag(
            ae,
            fatal & ~disagrees & (end.missing | ended.before(death) | ended.after(death)),
            "The fatal event has the end date {AEENDTC}. Please enter the date of death there.",
            about=["AEENDTC", "AEDTHDTC"],
            show=["AETERM", "AESTDTC", "AEOUT"],
            undecided=fatal & ended.undecided(death),
        )


@check("AE009", AE, needs=["AESER", "|".join(CRITERIA)], optional=True)
def seriousness_contradicts_criteria(
    ae: Dataset, *, criteria: Names = CRITERIA
) -> Iterator[Findings]:
    """An adverse event meets a seriousness criterion and is not serious, or the reverse.

    Any of the `criteria` makes an event serious. Cancer, overdose and a needed intervention can
    be why an event is serious, and do not make it so. A serious event that is not marked as one
    is missing from expedited reports and from the tables of serious events. Where no criterion
    but death is collected, a serious event that meets none is undecided.
    """

    def met(*names: str) -> Mask:
        return np.asarray(np.any([ae.get(name).among(*YES) for name in names], axis=0))

    serious = ae["AESER"].among(*YES)
    yield flag(
        ae,
        ~serious & met(*criteria),
        "The adverse event meets a seriousness criterion and {AESER:name} is {AESER}. "
        "Please mark it as serious or correct the criterion.",
        about=["AESER", *criteria],
        show=["AETERM", "AESTDTC"],
    )
    unexplained = serious & ~met(*criteria, *OTHER_CRITERIA)
    # Many forms ask whether the event was fatal and for no other criterion.
    others = ae.existing(*(name for name in criteria if name.upper() != "AESDTH"))
    collected = any(not never_collected(ae[name].missing[serious]) for name in others)
    yield flag(
        ae,
        unexplained & collected,
        "The adverse event is serious and meets no seriousness criterion. Please enter one.",
        about=["AESER", *criteria],
        show=["AETERM", "AESTDTC"],
        undecided=unexplained & (not collected),
    )


def _stopped_participation(ae: Dataset) -> Mask:
    """The events for which the drug was withdrawn or the subject left the study."""
    other = ae.get("AEACNOTH")
    left = other.contains(_STOPPED) & other.contains(r"\b(STUDY|TRIAL)\b")
    return ae.get("AEACN").contains(_STOPPED) | left


def _require_actions(study: Study) -> Dataset:
    events = stack(study.domain("AE"), "AEACN", "AEACNOTH")
    if never_collected(events.get("AEACN").missing & events.get("AEACNOTH").missing):
        raise CannotRunError("No adverse event has an action taken in AEACN or AEACNOTH.")
    return events


@check("AE010", AE, severity="warning", needs="USUBJID AEACN|AEACNOTH DS.DSDECOD|DS.DSTERM")
def withdrawal_not_in_disposition(ae: Dataset, study: Study) -> Findings:
    """An adverse event stopped the drug or the study, and the disposition does not say so.

    The action taken is a withdrawal, and no disposition event of the subject gives an adverse
    event or death as its reason. The safety and disposition tables then disagree on how many
    subjects stopped for safety.
    """
    _require_actions(study)
    ds = disposition(study)
    events = is_disposition_event(ds)
    explained = subjects_of(ds, events & reason(ds).contains(f"{_ADVERSE_EVENT}|{DEAD}"))
    given = by_subject(ds, reason(ds).name, events, -ds.get("DSSTDTC").dates.last)
    return flag(
        ae,
        _stopped_participation(ae) & ~ae.of_subjects(explained),
        "The adverse event led to a withdrawal, and no disposition gives an adverse event as the "
        "reason. Please correct the action taken or the disposition.",
        about=["AEACN", "AEACNOTH"],
        show=["AETERM", "AESTDTC"],
        against={"Disposition": ae.per_subject(given)},
    )


@check("AE011", DS, severity="warning", needs="USUBJID DSDECOD|DSTERM AE.AEACN|AE.AEACNOTH")
def withdrawal_not_in_events(ds: Dataset, study: Study) -> Findings:
    """A subject stopped because of an adverse event, and no adverse event says so.

    No event of the subject is fatal or has a withdrawal as its action taken, so nobody can tell
    which event it was. There is one finding a subject, on the earliest such disposition.
    """
    events = _require_actions(study)
    # MULTIPLE leaves each drug's action to supplemental qualifiers.
    stopping = _stopped_participation(events) | events.get("AEACN").among("MULTIPLE")
    explained = subjects_of(events, stopping) | subjects_in(study, "AE", reports_death)
    stopped = is_disposition_event(ds) & reason(ds).contains(_ADVERSE_EVENT)
    unexplained = stopped & ~ds.of_subjects(explained)
    first = lowest_of_each(ds.subjects.codes, unexplained, ds.get("DSSTDTC").dates.first)
    return flag(
        ds,
        marked(first, len(ds)),
        "The subject stopped because of an adverse event, and no adverse event has a withdrawal as "
        "its action taken. Please correct the event or the reason.",
        about=[reason(ds).name],
        show=["DSTERM", "DSSCAT", "DSSTDTC"],
    )
