"""The rules of a study's forms, from a REDCap data dictionary or an ODM file's metadata."""

from pytest_clinicaldata.standards.forms.designs import design_files as files
from pytest_clinicaldata.standards.forms.requirements import form_checks as checks
from pytest_clinicaldata.standards.forms.requirements import is_dormant

__all__ = ["checks", "files", "is_dormant"]
