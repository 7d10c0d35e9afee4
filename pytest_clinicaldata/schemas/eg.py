"""Electrocardiograms. The checks of every findings dataset cover them."""

from pytest_clinicaldata.schemas.measurements import findings_schema

EG = findings_schema("EG", "BLFL", "LOBXFL", "DRVFL")
