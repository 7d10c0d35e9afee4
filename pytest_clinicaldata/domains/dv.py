"""Protocol deviations."""

import numpy as np

from pytest_clinicaldata.checks import CannotRunError, Findings, check, flag
from pytest_clinicaldata.domains.ie import failed_criterion
from pytest_clinicaldata.domains.requirements import domain_schema, variable
from pytest_clinicaldata.study import Dataset, Study
from pytest_clinicaldata.study.facts import dosed, end_of_study

DV = domain_schema("DV", DVTERM=variable(required=True, filled=True))


@check("DV001", DV, needs="USUBJID DVSTDTC DS.DSSTDTC")
def deviation_after_end_of_study(dv: Dataset, study: Study) -> Findings:
    """A protocol deviation starts after the subject's end of study.

    A subject who has left cannot deviate from the protocol. Often the date is the day on which
    the monitor found the deviation.
    """
    start, end = dv["DVSTDTC"].dates.days(), dv.per_subject(end_of_study(study)).dates
    return flag(
        dv,
        start.after(end),
        "The deviation is dated {DVSTDTC}, after the end of study on {End of study}. "
        "Please correct one of the dates.",
        about=["DVSTDTC"],
        show=["DVTERM"],
        against={"End of study": end},
        undecided=start.undecided(end),
    )


@check("DV002", ("DV", "IE"), severity="info", needs="USUBJID")
def candidates_for_exclusion(dataset: Dataset, study: Study) -> Findings:
    """Deviations, and dosed subjects who failed an entry criterion.

    The team goes through these before unblinding, to decide who is left out of the per-protocol
    analysis.
    """
    if dataset.domain == "DV":
        shown = ["DVCAT", "DVSCAT", "DVDECOD", "DVTERM", "DVSTDTC"]
        every = np.ones(len(dataset), dtype=bool)
        return flag(dataset, every, "The subject has a protocol deviation.", show=shown)
    if not study.names_in("EX", "EC"):
        raise CannotRunError("The study has no EX or EC dataset to say who was dosed.")
    return flag(
        dataset,
        failed_criterion(dataset) & dataset.of_subjects(dosed(study)),
        "The subject failed an entry criterion and was dosed.",
        show=["IECAT", "IETESTCD", "IETEST", "IEORRES"],
    )
