"""The many results of one sample share its subject, visit and time, which are judged once."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.study.facts.records import OCCURRENCE
from pytest_clinicaldata.tables.dataset import Dataset

T = TypeVar("T", bound=np.generic)


class Samples(NamedTuple):
    """A dataset's records by subject, visit and time."""

    number: Integers
    """Each record's sample."""
    records: Dataset
    """The first record of each sample."""


def samples(dataset: Dataset) -> Samples:
    """The samples of a dataset that has USUBJID. They are found once, for all checks."""

    def find() -> Samples:
        names = dataset.existing("USUBJID", "VISITNUM", "VISIT", "--DTC", *OCCURRENCE)
        number = dataset.groups(*names)
        return Samples(number.astype(np.int32), dataset.take(arrays.first_of_each(number)))

    return arrays.remembered(dataset, samples, find)


def compare_dates(
    dataset: Dataset,
    name: str,
    relation: Callable[[Dates, Dates], NDArray[T]],
    of_subjects: "pd.Series[str]",
) -> NDArray[T]:
    """A relation, such as ``Dates.after``, of each record's date to a date of its subject."""
    if "--TESTCD" not in dataset or dataset[name] is not dataset.get("--DTC"):
        return relation(dataset[name].dates, dataset.per_subject(of_subjects).dates)
    number, own = samples(dataset)
    found = relation(own[name].dates, own.per_subject(of_subjects).dates)
    return (
        arrays.look_up(found, number) if found.any() else np.zeros(len(dataset), dtype=found.dtype)
    )


def partial_overlap(dates: Dates, others: Dates) -> Mask:
    """The dates that may mean the other's day, where one of the two is partial."""
    return dates.overlaps(others) & ~(dates.complete & others.complete)
