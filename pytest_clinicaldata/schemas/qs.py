"""Questionnaires. The checks of every findings dataset cover them."""

from pytest_clinicaldata.schemas.measurements import findings_schema

QS = findings_schema("QS", "BLFL", "LOBXFL", "DRVFL")
