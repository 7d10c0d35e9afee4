"""Protocol deviations that an epidemic caused."""

import re
from collections.abc import Iterator

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import CannotRunError, Findings, check, flag
from pytest_clinicaldata.rules.conventions import exceptional
from pytest_clinicaldata.schemas.dv import DV
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.qualifiers import qualifier
from pytest_clinicaldata.study.facts.records import YES, says, subjects_in
from pytest_clinicaldata.tables.dataset import Dataset

_INFECTIONS = ("COVID", "CORONAVIRUS", "SARS-COV-2")
_INFECTED = (
    r"^(?!.*\b(NOT?|RISK|FEAR|AVOID\w*|CONCERNS?|STAFF|FAMILY|CONTACT|PREVENT\w*)\b)"
    r"(?=.*(EPIDEMIC|PANDEMIC|COVID|CORONAVIRUS|SARS-COV)).*(INFECT(ION|ED)\b(?! CONTROL)|POSITIVE)"
)


@check("DV003", DV, severity="warning", needs="USUBJID AE.AETERM|AE.AEDECOD", optional=True)
def infection_not_in_events(
    dv: Dataset,
    study: Study,
    *,
    terms: Names = _INFECTIONS,
    infected: str = _INFECTED,
    reason_name: str = "DVREAS",
) -> Findings:
    """A deviation is put down to the subject's infection in an epidemic, and AE has no such event.

    DVTERM, or the variable `reason_name` in DV or SUPPDV, matches the regular expression
    `infected`. No adverse event of the subject contains one of the `terms`. An illness that kept a
    subject from a visit is an adverse event.
    """
    why = qualifier(dv, study, reason_name)
    illness = "|".join(map(re.escape, terms))

    def is_infection(ae: Dataset) -> Mask:
        return says(ae, illness, "AETERM", "AEDECOD")

    return flag(
        dv,
        (dv.get("DVTERM").contains(infected) | why.contains(infected))
        & ~dv.of_subjects(subjects_in(study, "AE", is_infection)),
        "The deviation is put down to the subject's infection, and no adverse event records it. "
        "Please enter the event, or correct the reason.",
        about=["DVTERM", reason_name],
        show=["DVSTDTC"],
    )


@check("DV004", DV, severity="warning", needs="USUBJID", optional=True)
def epidemic_mark_and_reason_disagree(
    dv: Dataset, study: Study, *, mark_name: str = "DVEPRELI", reason_name: str = "DVREAS"
) -> Iterator[Findings]:
    """A deviation is marked as due to an epidemic and has no reason, or the reverse.

    The variables `mark_name` and `reason_name` are in DV or SUPPDV. Where other deviations have
    reasons too, only one that names the epidemic needs the mark. The study report must list these
    deviations apart, with their reasons.
    """
    mark, why = (qualifier(dv, study, name) for name in (mark_name, reason_name))
    if any(each.name not in dv and each.missing.all() for each in (mark, why)):
        raise CannotRunError(f"DV and SUPPDV do not have both {mark_name} and {reason_name}.")
    is_marked = mark.among(*YES)
    only_theirs = is_marked.any() and exceptional(~is_marked[why.present])
    due = why.present if only_theirs else why.contains("EPIDEMIC|PANDEMIC|COVID")
    for mask, message in (
        (is_marked & why.missing, "is marked as due to an epidemic and has no reason"),
        (due & ~is_marked, "has a reason of an epidemic and is not marked as due to one"),
    ):
        yield flag(
            dv,
            mask,
            f"The deviation {message}. Please complete or correct it.",
            about=["DVTERM"],
            show=["DVSTDTC"],
            against={mark.name: mark, why.name: why},
        )
