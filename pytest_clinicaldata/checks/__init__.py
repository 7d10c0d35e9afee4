"""What a check is, what it finds and what it leaves as its result."""

from pytest_clinicaldata.checks.declaration import CannotRunError, Check, Output, check
from pytest_clinicaldata.checks.findings import Findings, Listing, Note, flag, flag_table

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
