"""Concomitant medications."""

from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, check
from pytest_clinicaldata.schemas.classes import (
    ASKED,
    HAS_SUBJECT,
    INTERVENTION,
    INTERVENTION_CORE,
    ONGOING,
)
from pytest_clinicaldata.schemas.general.coding import PLACEHOLDERS, uncoded
from pytest_clinicaldata.schemas.requirements import domain_schema, variable
from pytest_clinicaldata.schemas.terminology import YES_NO, YES_NO_UNKNOWN
from pytest_clinicaldata.tables.dataset import Dataset

CM = domain_schema(
    "CM",
    "Concomitant medications",
    f"{INTERVENTION} --MODIFY --DECOD {ASKED} --INDC --CLAS --CLASCD --DOSTOT --STRF {ONGOING}",
    core=INTERVENTION_CORE,
    USUBJID=HAS_SUBJECT,
    CMTRT=variable(required=True, filled=True),
    CMPRESP=variable(*YES_NO),
    CMOCCUR=variable(*YES_NO_UNKNOWN),
)


@check(
    "CM001", CM, needs="CMTRT CMDECOD", permissible="CMDECOD", judges_blank="CMDECOD", owner="coder"
)
def uncoded_medication(cm: Dataset, *, placeholders: Names = PLACEHOLDERS) -> Findings:
    """A medication is not coded.

    CMDECOD is missing or is one of the `placeholders`. Pre-specified medications are exempt.
    Searches for prohibited medication go by the coded name, and miss one that has none.
    """
    return uncoded(cm, placeholders)
