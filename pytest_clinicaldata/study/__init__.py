"""A study: one transfer's datasets, mapped to standard variables."""

from pytest_clinicaldata.study.study import Study, fact

__all__ = ["Study", "fact"]
