"""Protocol deviations."""

from pytest_clinicaldata.schemas.classes import EVENT, EVENT_CORE, HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import domain_schema, variable

DV = domain_schema(
    "DV",
    "Protocol deviations",
    f"{EVENT} --REFID",
    core=EVENT_CORE,
    USUBJID=HAS_SUBJECT,
    DVTERM=variable(required=True, filled=True),
)
