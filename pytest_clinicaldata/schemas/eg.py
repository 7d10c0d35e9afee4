"""Electrocardiograms. The checks of every findings dataset cover them."""

from pytest_clinicaldata.schemas.classes import TIME_POINT, findings_schema

EG = findings_schema(
    "EG",
    "Electrocardiograms",
    f"--POS --METHOD --NAM --EVAL --REPNUM {TIME_POINT}",
    "BLFL",
    "LOBXFL",
    "DRVFL",
)
