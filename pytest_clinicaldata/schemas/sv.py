"""Subject visits."""

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain, with_others
from pytest_clinicaldata.rules.visit_order import visit_order
from pytest_clinicaldata.schemas.classes import HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import PERIOD, VISIT, domain_schema, variable
from pytest_clinicaldata.schemas.terminology import YES_NO, YES_NO_UNKNOWN
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import scheduled
from pytest_clinicaldata.study.facts.records import (
    OCCURRENCE,
    stack,
    took_place,
)
from pytest_clinicaldata.tables.dataset import Dataset

SV = domain_schema(
    "SV",
    "Subject visits",
    f"STUDYID DOMAIN USUBJID {VISIT} --PRESP --OCCUR --REASOC {PERIOD} --UPDES",
    core={"subject": "USUBJID", "visit": "VISIT|VISITNUM", "date": "SVSTDTC"},
    USUBJID=HAS_SUBJECT,
    SVSTDTC=variable(required=True),
    SVPRESP=variable(*YES_NO),
    SVOCCUR=variable(*YES_NO_UNKNOWN),
)


def out_of_order(dataset: Dataset, study: Study, what: str) -> Findings:
    """The visits or doses that start before the previous visit's, in any dataset of the domain."""
    names = ("VISITNUM", "VISIT", "--STDTC", *OCCURRENCE)
    records = stack(with_others(dataset, study), *names)
    order, own = visit_order(records, "--STDTC", took_place(records)), slice(len(dataset))
    return flag(
        dataset,
        order.out_of_order[own],
        f"The {what} is dated {{--STDTC}}, before that of {{Previous visit}} on {{Previous date}}. "
        "Please correct one of the dates.",
        about=["--STDTC"],
        show=["VISITNUM", "--TRT"],
        against={
            "Previous visit": order.previous_visit[own],
            "Previous date": order.previous_date[own],
        },
        undecided=order.undecided[own],
    )


@check("SV001", SV, needs="USUBJID VISITNUM SVSTDTC")
def visit_out_of_order(sv: Dataset, study: Study) -> Findings:
    """A visit is dated before the subject's previous visit.

    The previous visit is the next lower VISITNUM that has a date, and unscheduled visits are left
    out. Either date may be the wrong one, so both are shown. A wrong visit date puts the visit's
    results in the wrong analysis window.
    """
    return out_of_order(sv, study, "visit")


def _attended(sv: Dataset) -> Mask:
    return scheduled(sv) & took_place(sv)


@check("SV003", SV, needs="USUBJID VISITNUM", optional=True)
def visit_recorded_twice(sv: Dataset, study: Study) -> list[Findings | Note]:
    """A scheduled visit is recorded twice.

    Each of the records is a finding. A visit that did not occur is left out, and unscheduled visits
    may share a number. A merge on the visit doubles the subject's records, and the visit has two
    dates.
    """
    twice = flag(
        sv,
        repeated_in_domain(sv, study, ["USUBJID", "VISITNUM", "VISIT"], _attended),
        "The visit is recorded more than once. Please remove one record, or make it an unscheduled "
        "visit.",
        about=["VISITNUM"],
        show=["SVSTDTC", "SVENDTC"],
    )
    return [twice, Note(among=_attended(sv) | sv["VISITNUM"].missing)]
