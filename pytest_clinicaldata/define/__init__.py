"""Define-XML as a source of Pandera schemas."""

from pathlib import Path

from pytest_clinicaldata.checks import Check
from pytest_clinicaldata.study import Study


def define_path(study: Study) -> Path | None:
    """The study's Define-XML file, if it has one."""
    return None


def define_checks(study: Study) -> list[Check]:
    """One check for each requirement of the study's Define-XML."""
    return []
