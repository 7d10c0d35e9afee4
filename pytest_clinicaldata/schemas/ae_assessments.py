"""The investigator's assessments of an adverse event: its grade, severity and causality."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.rules.conventions import exceptional
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.deaths import is_fatal
from pytest_clinicaldata.study.facts.events import RELATED, UNRELATED, grade, is_reported
from pytest_clinicaldata.study.facts.qualifiers import MULTIPLE, how_many, single_values
from pytest_clinicaldata.study.facts.records import YES
from pytest_clinicaldata.tables.dataset import Dataset

_NOT_APPLICABLE = r"^(N/?A|NOT APPLICABLE)$"


@check("AE014", AE, needs="AETOXGR", optional=True, may_be_blank="AETOXGR")
def impossible_grade(ae: Dataset) -> Iterator[Findings]:
    """A toxicity grade is outside 1 to 5, or contradicts the severity.

    Grade 1 is not SEVERE, and grade 3 or more is not MILD. A grade in words alone is undecided.
    Tables by grade and by severity would count the event at opposite ends.
    """
    number, severity = grade(ae), ae.get("AESEV")
    valid, unread = np.isin(number, (1, 2, 3, 4, 5)), np.isnan(number)
    yield flag(
        ae,
        ~valid & ~unread & is_reported(ae),
        "The toxicity grade is {AETOXGR}. Please enter a grade from 1 to 5.",
        about=["AETOXGR"],
        show=["AETERM", "AESTDTC"],
        undecided=unread & ae["AETOXGR"].present,
    )
    contradicted = (severity.among("SEVERE") & (number == 1)) | (
        severity.among("MILD") & (number > 2)
    )
    yield flag(
        ae,
        valid & contradicted,
        "The toxicity grade is {AETOXGR} and the severity is {AESEV}. Please correct one of them.",
        about=["AETOXGR", "AESEV"],
        show=["AETERM", "AESTDTC"],
    )


@check(
    "AE019",
    AE,
    severity="warning",
    needs="AEOUT|AESLIFE AESEV|AETOXGR",
    optional=True,
    judges_blank="AEOUT",
)
def grave_event_rated_lightly(ae: Dataset) -> Iterator[Findings]:
    """A fatal or life-threatening adverse event is rated as a light one.

    A fatal event is MILD or MODERATE, or has no grade where other events have one. A
    life-threatening one is MILD, or of grade 1 or 2. It drops out of the tables of severe events.
    """
    fatal, severity, number = is_fatal(ae), ae.get("AESEV"), grade(ae)
    threatening = ae.get("AESLIFE").among(*YES) & ~fatal
    # A grade that contradicts the severity is AE014's.
    mild = severity.among("MILD") & ~(number > 2)
    show = ["AETERM", "AESTDTC", "AEOUT", "AESLIFE"]
    yield flag(
        ae,
        fatal & (mild | severity.among("MODERATE")),
        "The adverse event was fatal and its severity is {AESEV}. Please correct one of them.",
        about=["AESEV"],
        show=show,
    )
    graded = ae.get("AETOXGR").present
    yield flag(
        ae,
        fatal & ~graded & severity.present & bool(graded.any()),
        "The adverse event was fatal and has no toxicity grade. Please enter grade 5.",
        about=["AETOXGR"],
        show=show,
    )
    yield flag(
        ae,
        threatening & (mild | (number == 1) | (number == 2)),
        "The adverse event was life-threatening and is rated as mild or of a low grade. "
        "Please correct one of them.",
        about=["AESLIFE", "AESEV", "AETOXGR"],
        show=show,
    )


@check("AE020", AE, severity="warning", needs="AEREL", optional=True, judges_blank="AEREL")
def causalities_disagree(ae: Dataset, study: Study) -> Iterator[Findings | Note]:
    """The overall relationship to treatment does not sum up those to the single drugs.

    Those are in AEREL1, AEREL2 and so on, or in SUPPAE. An event is related if it is related to
    any drug, and not applicable only if that holds for all. If many events break this, AEREL is
    taken for an answer of its own. Tables of related events select on AEREL.
    """
    drugs, overall = single_values(ae, study, "AEREL"), ae["AEREL"]
    answers, related = how_many(ae, drugs), how_many(ae, drugs, RELATED)
    unrelated, inapplicable = (how_many(ae, drugs, words) for words in (UNRELATED, _NOT_APPLICABLE))
    compared = (answers > 0) & ~overall.among(MULTIPLE) & is_reported(ae)
    wrong = overall.contains(RELATED) & (unrelated + inapplicable == answers)
    wrong |= overall.contains(UNRELATED) & ((related > 0) | (inapplicable == answers))
    wrong |= overall.contains(_NOT_APPLICABLE) & (inapplicable < answers)
    wrong |= overall.missing
    # With AEREL2 and no AEREL1, AEREL is the answer for the first drug.
    first_drug = any(each.name.endswith("1") for each in drugs)
    if not (first_drug and overall.present.any() and exceptional(wrong[compared])):
        raise CannotRunError("AEREL does not sum up the answers for several drugs in this study.")
    yield Note(among=compared)
    yield flag(
        ae,
        compared & wrong,
        "The overall relationship is {AEREL}, which does not follow from those to the single "
        "drugs. Please make them agree.",
        about=["AEREL"],
        show=["AETERM", "AESTDTC"],
        against={each.name: each for each in drugs},
    )
