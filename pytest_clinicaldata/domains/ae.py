"""Adverse events."""

from pytest_clinicaldata.checks import Findings, check, flag
from pytest_clinicaldata.domains.requirements import domain_schema, variable
from pytest_clinicaldata.study import Dataset

AE = domain_schema(
    "AE",
    AETERM=variable(required=True, filled=True),
    AESEV=variable("MILD", "MODERATE", "SEVERE"),
)


@check("AE002", AE, needs="AESEV|AETOXGR")
def missing_severity(ae: Dataset) -> Findings:
    """An adverse event has neither a severity nor a toxicity grade.

    Safety tables count events by severity, and an event without one drops out of them or is
    counted as the worst case.
    """
    return flag(
        ae,
        ae.get("AESEV").missing & ae.get("AETOXGR").missing,
        "The adverse event has no severity. Please enter it.",
        about=["AESEV", "AETOXGR"],
        show=["AETERM", "AESTDTC"],
    )
