"""Adverse events against the medications that were given for them."""

import pandas as pd
from pydantic import NonNegativeInt

from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.schemas.cm import CM
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.events import ADVERSE_EVENT, is_reported, last_listing
from pytest_clinicaldata.study.facts.periods import meeting, spans
from pytest_clinicaldata.study.facts.records import YES
from pytest_clinicaldata.tables.dataset import Dataset


def _periods(study: Study, *domains: str) -> list[pd.DataFrame]:
    """The span of every event or treatment of some domains."""
    return [
        spans(
            each,
            is_reported(each),
            each.get("--STDTC").dates.first_day,
            each.get("--ENDTC").dates.last_day,
        )
        for domain in domains
        for each in study.domain(domain, "USUBJID")
    ]


@check("AE022", AE, severity="warning", needs="USUBJID AECONTRT CM.USUBJID", optional=True)
def treated_with_nothing(ae: Dataset, study: Study, *, near_days: NonNegativeInt = 3) -> Findings:
    """An adverse event was treated, and the subject had no medication or procedure at the time.

    AECONTRT is Y, and no record of CM or PR comes within `near_days` of the event. The medication
    is probably missing, and may be one that the protocol prohibits.
    """
    treated = last_listing(ae) & ae["AECONTRT"].among(*YES)
    start, end = ae.get("AESTDTC").dates.first_day, ae.get("AEENDTC").dates.last_day
    during = spans(ae, treated, start - near_days, end + near_days)
    return flag(
        ae,
        treated & ~meeting(ae, during, *_periods(study, "CM", "PR")),
        "The adverse event was treated, and no medication or procedure is recorded for that time. "
        "Please enter it, or correct the answer.",
        about=["AECONTRT"],
        show=["AETERM", "AESTDTC", "AEENDTC"],
    )


@check(
    "CM004",
    CM,
    severity="warning",
    needs="USUBJID CMINDC AE.USUBJID",
    optional=True,
    may_be_blank="CMINDC",
)
def given_for_no_event(cm: Dataset, study: Study, *, near_days: NonNegativeInt = 7) -> Findings:
    """A medication was given for an adverse event, and the subject had none at the time.

    CMINDC says "adverse event", and no event comes within `near_days` of the medication. This is
    how unreported events are usually found.
    """
    for_event = cm["CMINDC"].contains(ADVERSE_EVENT) & ~cm["CMINDC"].contains("PROPHYLA|PREVENT")
    for_event &= last_listing(cm)
    start, end = cm.get("CMSTDTC").dates.first_day, cm.get("CMENDTC").dates.last_day
    during = spans(cm, for_event, start - near_days, end + near_days)
    return flag(
        cm,
        for_event & ~meeting(cm, during, *_periods(study, "AE")),
        "The medication was given for an adverse event, and none is recorded for that time. "
        "Please enter the event, or correct the indication or the dates.",
        about=["CMINDC", "CMSTDTC"],
        show=["CMTRT", "CMENDTC"],
    )
