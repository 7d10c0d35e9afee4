"""Protocol deviations."""

from pytest_clinicaldata.schemas.requirements import domain_schema, variable

DV = domain_schema("DV", DVTERM=variable(required=True, filled=True))
