"""The checks that a study's [[rules]] declare."""

from pytest_clinicaldata.checks import Check
from pytest_clinicaldata.study import Study


def rule_checks(study: Study) -> list[Check]:
    """One check for each rule."""
    return []
