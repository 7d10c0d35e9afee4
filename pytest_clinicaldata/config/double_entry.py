"""The [double_entry] table."""

from pytest_clinicaldata.config.section import Names, Section


class DoubleEntry(Section):
    """Two folders that hold the same forms, entered twice."""

    first: str
    second: str
    on: Names
