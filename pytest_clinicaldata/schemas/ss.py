"""Subject status, as found at survival contacts."""

from pytest_clinicaldata.schemas.requirements import domain_schema, variable

SS = domain_schema("SS", SSTESTCD=variable(filled=True), SSSTAT=variable("NOT DONE"))
