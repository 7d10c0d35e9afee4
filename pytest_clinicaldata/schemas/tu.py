"""Tumour and lesion identification."""

from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.schemas.evidence import seen_in_part
from pytest_clinicaldata.schemas.measurements import EVALUATOR, findings_schema
from pytest_clinicaldata.study.facts.records import not_done, result_text
from pytest_clinicaldata.tables.dataset import Dataset

TU = findings_schema("TU", "ACPTFL")


@check("TU001", TU, needs="TUDTC|TULOC")
def incomplete_lesion(tu: Dataset) -> list[Findings | Note]:
    """A lesion has no date, or a target lesion has no location.

    The date of a new lesion is the date of progression. The location of a target lesion decides how
    it is measured, and how many lesions of one organ may be followed.
    """
    result = result_text(tu)
    lesion = ~not_done(tu) & ~result.among("N", "NO", "NONE", "ABSENT")
    show = ["TULNKID", *tu.existing("TUORRES", "TUSTRESC")[:1], *EVALUATOR]
    undated = flag(
        tu,
        lesion & tu.get("TUDTC").missing & ("TUDTC" in tu),
        "The lesion has no date. Please enter the date of the scan or examination.",
        about=["TUDTC"],
        show=show,
    )
    unplaced = flag(
        tu,
        lesion & result.contains("^TARGET") & tu.get("TULOC").missing & ("TULOC" in tu),
        "The target lesion has no location. Please enter it.",
        about=["TULOC"],
        show=show,
    )
    return seen_in_part([undated, unplaced], tu, ["TUDTC", "TULOC", result.name])
