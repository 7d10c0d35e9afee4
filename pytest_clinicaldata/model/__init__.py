"""What a check is, what it finds and what it leaves as its result."""

from pytest_clinicaldata.model.declaration import CannotRunError, Check, Output, check
from pytest_clinicaldata.model.findings import Findings, Listing, Note, flag, flag_table

__all__ = [
    "CannotRunError",
    "Check",
    "Findings",
    "Listing",
    "Note",
    "Output",
    "check",
    "flag",
    "flag_table",
]
