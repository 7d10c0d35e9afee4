"""Medical history."""

from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, check
from pytest_clinicaldata.schemas.classes import (
    ASKED,
    EVENT,
    EVENT_CORE,
    HAS_SUBJECT,
    MEDDRA,
    ONGOING,
)
from pytest_clinicaldata.schemas.general.coding import PLACEHOLDERS, uncoded
from pytest_clinicaldata.schemas.requirements import domain_schema, variable
from pytest_clinicaldata.schemas.terminology import YES_NO, YES_NO_UNKNOWN
from pytest_clinicaldata.tables.dataset import Dataset

MH = domain_schema(
    "MH",
    "Medical history",
    f"{EVENT} --GRPID {MEDDRA} {ASKED} --SEV --DY {ONGOING}",
    core=EVENT_CORE,
    USUBJID=HAS_SUBJECT,
    MHTERM=variable(required=True, filled=True),
    MHPRESP=variable(*YES_NO),
    MHOCCUR=variable(*YES_NO_UNKNOWN),
)


@check(
    "MH001",
    MH,
    needs="MHTERM MHDECOD",
    permissible="MHDECOD",
    judges_blank="MHDECOD",
    owner="coder",
)
def uncoded_history(mh: Dataset, *, placeholders: Names = PLACEHOLDERS) -> Findings:
    """A medical history term is not coded.

    MHDECOD is missing or is one of the `placeholders`. Pre-specified conditions are exempt.
    Baseline tables count conditions by preferred term, and leave out one that has none.
    """
    return uncoded(mh, placeholders)
