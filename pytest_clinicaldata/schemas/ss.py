"""Subject status, as found at survival contacts."""

from pytest_clinicaldata.schemas.classes import HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import SUBJECT, VISIT, domain_schema, variable

SS = domain_schema(
    "SS",
    "Subject status",
    f"{SUBJECT} --TESTCD --TEST --CAT --ORRES --STRESC --STAT --REASND --EVAL {VISIT} --DTC --DY",
    core={"subject": "USUBJID", "result": "SSORRES|SSSTRESC", "date": "SSDTC"},
    USUBJID=HAS_SUBJECT,
    SSTESTCD=variable(filled=True),
    SSSTAT=variable("NOT DONE"),
)
