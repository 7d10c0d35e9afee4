"""Tumour and lesion identification."""

from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.schemas.classes import EVALUATED, findings_schema
from pytest_clinicaldata.schemas.measurements import EVALUATOR
from pytest_clinicaldata.study.facts.records import not_done, result_text
from pytest_clinicaldata.tables.dataset import Dataset

TU = findings_schema("TU", "Lesion identification", f"{EVALUATED} --LOC --LAT --DIR", "ACPTFL")


@check(
    "TU001",
    TU,
    needs="TUDTC|TULOC",
    judges_blank="TUDTC TULOC",
    also_needs="TUDTC TULOC TUSTRESC|TUORRES",
)
def incomplete_lesion(tu: Dataset) -> list[Findings]:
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
    return [undated, unplaced]
