"""The [[rules]] tables: a study's own checks."""

from pytest_clinicaldata.config.section import Section


class Rule(Section):
    """One [[rules]] table."""

    code: str
