"""A study: one transfer's datasets, mapped to standard variables."""

from pytest_clinicaldata.study.column import Column
from pytest_clinicaldata.study.dataset import Dataset
from pytest_clinicaldata.study.study import Study, fact

__all__ = ["Column", "Dataset", "Study", "fact"]
