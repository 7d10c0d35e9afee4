"""Death details. The checks that compare them with other domains are in ``deaths``."""

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.schemas.classes import HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import SUBJECT, domain_schema, variable
from pytest_clinicaldata.tables.dataset import Dataset

DD = domain_schema(
    "DD",
    "Details of death",
    f"{SUBJECT} --TESTCD --TEST --ORRES --STRESC --EVAL --DTC --DY",
    core={"subject": "USUBJID", "result": "DDORRES|DDSTRESC"},
    USUBJID=HAS_SUBJECT,
    DDTESTCD=variable(filled=True),
)


def gives_cause(dd: Dataset) -> Mask:
    """The records with a cause of death. Without a test, any result is taken for one."""
    about_cause = dd.get("DDTESTCD").contains("^(PR|SE)CDTH|CAUS") | dd.get("DDTEST").contains(
        "CAUSE"
    )
    answered = dd.get("DDORRES").present | dd.get("DDSTRESC").present
    return answered & (about_cause | (not dd.existing("DDTESTCD", "DDTEST")))
