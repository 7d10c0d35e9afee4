"""Tumour and lesion measurements."""

from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.schemas.classes import EVALUATED, findings_schema
from pytest_clinicaldata.schemas.measurements import DIAMETERS, EVALUATOR, RESULTS, has_result
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.records import not_done
from pytest_clinicaldata.tables.dataset import Dataset

TR = findings_schema("TR", "Lesion measurements", f"{EVALUATED} --GRPID --LNKGRP", "ACPTFL")

_LESION = ("TRLNKID", "TRLINKID", "TRSPID")


@check(
    "TR001",
    TR,
    needs="USUBJID TRTESTCD TRORRES|TRSTRESC|TRSTRESN",
    judges_blank="TRORRES TRLNKID VISITNUM",
    also_needs="TRLNKID|TRLINKID|TRSPID VISITNUM|VISIT|TRDTC",
)
def repeated_or_missing_measurement(
    tr: Dataset,
    study: Study,
    *,
    by: Names = ("TRCAT", "TRGRPID", "TRMETHOD", "TRREPNUM"),
    diameters: Names = DIAMETERS,
) -> list[Findings]:
    """A lesion's measurement is repeated, or a diameter has neither a result nor a reason.

    A measurement is a subject's lesion, test, visit, date and evaluator, and the variables of `by`.
    `diameters` are the test codes that need a result, or else TRREASND, or NOT DONE in a dataset
    with no TRREASND. Either fault changes the sum of diameters, on which the response depends.
    """
    lesion, occasion = tr.get(*_LESION).name, tr.get("VISITNUM", "VISIT", "TRDTC").name
    key = tr.existing("TRTESTCD", lesion, "VISITNUM", "VISIT", "TRDTC", *EVALUATOR, *by)
    repeats = repeated_in_domain(tr, study, ["USUBJID", *key], lambda each: ~not_done(each))
    twice = flag(
        tr,
        repeats & (lesion in tr and occasion in tr),
        "The {TRTESTCD} measurement is recorded more than once. Please remove the duplicate.",
        about=key,
        show=tr.existing(*RESULTS)[:1],
    )
    explained = tr["TRREASND"].present if "TRREASND" in tr else not_done(tr)
    unmeasured = flag(
        tr,
        tr["TRTESTCD"].among(*diameters) & ~has_result(tr) & ~explained,
        "The diameter has no result. Please enter it, or the reason why it was not measured.",
        about=[*tr.existing(*RESULTS)[:1], "TRREASND", lesion, *EVALUATOR],
        show=["TRTESTCD", "TRDTC", "TRSTAT"],
    )
    return [twice, unmeasured]
