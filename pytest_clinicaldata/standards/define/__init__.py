"""Define-XML as a source of Pandera schemas."""

from pytest_clinicaldata.standards.define.requirements import define_checks as checks
from pytest_clinicaldata.standards.define.requirements import define_files as files
from pytest_clinicaldata.standards.define.requirements import is_dormant

__all__ = ["checks", "files", "is_dormant"]
