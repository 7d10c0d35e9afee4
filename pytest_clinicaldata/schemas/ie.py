"""Inclusion and exclusion criteria that were not met."""

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.schemas.classes import HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import SUBJECT, VISIT, domain_schema, variable
from pytest_clinicaldata.schemas.terminology import YES_NO_UNKNOWN
from pytest_clinicaldata.study.facts.records import NO, YES
from pytest_clinicaldata.tables.dataset import Dataset

IE = domain_schema(
    "IE",
    "Entry criteria that were not met",
    f"{SUBJECT} --SPID --TESTCD --TEST --CAT --SCAT --ORRES --STRESC {VISIT} --DTC --DY",
    core={"subject": "USUBJID", "criterion": "IETESTCD|IETEST"},
    USUBJID=HAS_SUBJECT,
    IETESTCD=variable(required=True, filled=True),
    IECAT=variable("INCLUSION", "EXCLUSION"),
    IESTRESC=variable(*YES_NO_UNKNOWN),
)


def failed_criterion(ie: Dataset) -> Mask:
    """The records of a criterion that rules the subject out.

    In SDTM that is every record. A raw form may also hold the answers that let a subject in.
    """
    kind, answer = ie.get("IECAT", "IETESTCD"), ie.get("IESTRESC", "IEORRES")
    met = (kind.contains("^IN") & answer.among(*YES)) | (kind.contains("^EX") & answer.among(*NO))
    return ie.get("IETESTCD", "IETEST", "USUBJID").present & ~met
