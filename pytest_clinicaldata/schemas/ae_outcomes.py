"""What came of an adverse event: its outcome, its seriousness and any discontinuation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.across_datasets import matching
from pytest_clinicaldata.rules.conventions import not_asked
from pytest_clinicaldata.schemas.ae import AE, CRITERIA, OTHER_CRITERIA
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import death_date
from pytest_clinicaldata.study.facts.deaths import GRADE_5, is_fatal
from pytest_clinicaldata.study.facts.records import (
    YES,
)
from pytest_clinicaldata.tables.dataset import Dataset


@check("AE005", AE, severity="warning", needs="AEOUT AEENDTC", judges_blank="AEENDTC")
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


@check("AE007", AE, needs="AEOUT AESDTH|AETOXGR|AEDTHDTC|AEENDTC", judges_blank="AESDTH")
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


@check("AE009", AE, needs=["AESER", "|".join(CRITERIA)], optional=True, judges_blank="AESDTH")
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
    collected = any(not not_asked(ae[name].missing[serious]) for name in others)
    yield flag(
        ae,
        unexplained & collected,
        "The adverse event is serious and meets no seriousness criterion. Please enter one.",
        about=["AESER", *criteria],
        show=["AETERM", "AESTDTC"],
        undecided=unexplained & (not collected),
    )
