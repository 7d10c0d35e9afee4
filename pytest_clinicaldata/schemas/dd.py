"""Death details. The checks that compare them with other domains are in ``deaths``."""

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.schemas.classes import HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import SUBJECT, domain_schema, variable
from pytest_clinicaldata.study.facts.records import has_any, says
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
    about_cause = says(dd, "^(PR|SE)CDTH|CAUS", "DDTESTCD") | says(dd, "CAUSE", "DDTEST")
    answered = has_any(dd, "DDORRES", "DDSTRESC")
    return answered & (about_cause | (not dd.existing("DDTESTCD", "DDTEST")))
