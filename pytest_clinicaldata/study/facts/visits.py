"""Which records belong to the protocol's schedule of visits."""

import numpy as np

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.tables.dataset import Dataset


def scheduled(dataset: Dataset) -> Mask:
    """The records with a visit number, at a visit that is not named as unscheduled."""
    numbered = ~np.isnan(dataset.get("VISITNUM").numbers)
    return np.asarray(numbered & ~dataset.get("VISIT").contains("UNSCH"))
