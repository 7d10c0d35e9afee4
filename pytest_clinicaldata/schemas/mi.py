"""Microscopic findings."""

from pytest_clinicaldata.schemas.classes import FINDING, FINDING_CORE
from pytest_clinicaldata.schemas.requirements import domain_schema, variable

MI = domain_schema(
    "MI",
    "Microscopic findings",
    f"{FINDING} --TSTDTL --SPEC --LOC --METHOD",
    core=FINDING_CORE,
    MISPEC=variable(filled=True),
)
