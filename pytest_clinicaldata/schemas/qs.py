"""Questionnaires. The checks of every findings dataset cover them."""

from pytest_clinicaldata.schemas.classes import TIME_POINT, findings_schema

QS = findings_schema(
    "QS", "Questionnaires", f"--EVAL --EVLINT {TIME_POINT}", "BLFL", "LOBXFL", "DRVFL"
)
