"""A dataset and its variables, as the mapping makes them and as checks see them."""

from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

__all__ = ["Column", "Dataset"]
