"""Drug accountability."""

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.schemas.classes import FINDING, HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import domain_schema, variable
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import scheduled
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.tables.dataset import Dataset

DA = domain_schema(
    "DA",
    "Drug accountability",
    f"{FINDING} --GRPID --REFID --SPID",
    core={"subject": "USUBJID"},
    USUBJID=HAS_SUBJECT,
    DATESTCD=variable(filled=True),
    DASTAT=variable("NOT DONE"),
)


def is_dispense(da: Dataset) -> Mask:
    """The records of an amount dispensed. Without DATESTCD, every record is one."""
    return took_place(da) & (da.get("DATESTCD").among("DISPAMT") | ("DATESTCD" not in da))


@check("DA001", DA, needs="USUBJID VISITNUM")
def repeated_dispense(
    da: Dataset, study: Study, *, key: Names = ("VISITNUM", "DACAT", "DASCAT")
) -> Findings:
    """Drug is dispensed twice to a subject at one visit.

    Two dispenses agree in those variables of the `key` that exist. Unscheduled visits often share
    a number, so there the dates must agree too. A duplicate doubles the amount from which
    compliance is computed. If a visit has a record for each kit, add DAREFID to the key.
    """
    full = ["USUBJID", *key]
    at_visit = repeated_in_domain(da, study, full, lambda d: is_dispense(d) & scheduled(d))
    on_day = repeated_in_domain(
        da, study, [*full, "DADTC"], lambda d: is_dispense(d) & ~scheduled(d)
    )
    return flag(
        da,
        at_visit | on_day,
        "Drug is dispensed more than once at this visit. Please remove the duplicate or correct "
        "its visit.",
        about=key,
        show=["DADTC", "DAREFID", "DAORRES"],
    )
