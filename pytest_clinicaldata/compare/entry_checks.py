"""Double data entry as a study's tests."""

from pytest_clinicaldata.checks import Check
from pytest_clinicaldata.study import Study


def double_entry_checks(study: Study) -> list[Check]:
    """The checks that the [double_entry] table asks for."""
    return []
