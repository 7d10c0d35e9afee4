"""Reading a domain as one set of records, however many datasets hold it, and by subject."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Integers, Mask, Text
from pytest_clinicaldata.readers.table import Table
from pytest_clinicaldata.study.study import Study
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

YES = ("Y", "YES")
NO = ("N", "NO")
OCCURRENCE = ("--OCCUR", "--STAT", "--MOOD")
"""The variables that ``took_place`` reads."""


def stack(datasets: Sequence[Dataset], *names: str) -> Dataset:
    """The subject and some variables of several datasets of a domain, one after the other."""
    if len(datasets) == 1:
        return datasets[0]
    columns = {}
    for name in ("USUBJID", *names):
        if any(name in dataset for dataset in datasets):
            parts = [dataset.get(name) for dataset in datasets]
            values = arrays.concatenate(part.key for part in parts)
            columns[parts[0].name.upper()] = Column(parts[0].name, values)
    length = sum(map(len, datasets))
    table = Table(pd.DataFrame(index=pd.RangeIndex(length)), ())
    domain = datasets[0].domain if datasets else ""
    return Dataset(domain.lower(), domain, table, np.arange(1, length + 1), mapped=columns)


def subjects_of(dataset: Dataset, among: Mask | None = None) -> frozenset[str]:
    """The subjects who have a record, or one of some records."""
    subjects = dataset.subjects if among is None else dataset.subjects[among]
    return frozenset(arrays.distinct(arrays.compact(subjects)))


def subjects_in(study: Study, domain: str, among: Callable[[Dataset], Mask]) -> frozenset[str]:
    """The subjects with some kind of record in any dataset of a domain."""
    return frozenset[str]().union(
        *(subjects_of(each, among(each)) for each in study.domain(domain))
    )


def first_of_subject(dataset: Dataset, study: Study) -> Mask:
    """The records that are their subject's first in the domain, for one finding a subject."""
    datasets = study.domain(dataset.domain, "USUBJID")
    earlier = datasets[: datasets.index(dataset)]
    first = ~pd.Series(dataset.subjects.codes).duplicated().to_numpy()
    return first & dataset["USUBJID"].present & ~dataset.of_subjects(subjects_of(stack(earlier)))


def not_done(dataset: Dataset) -> Mask:
    """The records that say that a test was not done, or a question not asked."""
    return dataset.get("--STAT").among("NOT DONE")


def took_place(dataset: Dataset) -> Mask:
    """The records that do not say that the event, dose or test did not happen."""
    did_not = dataset.get("--OCCUR").among(*NO) | not_done(dataset)
    return ~(did_not | dataset.get("--MOOD").among("SCHEDULED"))


def lowest_of_each(group: Integers, among: Mask, *ranks: Floats) -> Integers:
    """The position of each group's record with the lowest rank. Later ranks settle ties."""
    at = np.flatnonzero(among)
    at = at[np.lexsort((*(rank[at] for rank in reversed(ranks)), group[at]))]
    return np.asarray(at[np.diff(group[at], prepend=-2) != 0])


def marked(positions: Integers, length: int) -> Mask:
    """The mask that selects some positions."""
    mask = np.zeros(length, dtype=bool)
    mask[positions] = True
    return mask


def either(use_first: Mask, first: Text, second: Text) -> Text:
    """The first text in some records, and the second in the rest."""
    return arrays.concatenate([first, second])[np.arange(len(first)) + len(first) * ~use_first]


def result_text(dataset: Dataset) -> Column:
    """Each record's standard result, or its original one if it has no other."""
    standard, original = dataset.get("--STRESC", "--ORRES"), dataset.get("--ORRES")
    return Column(standard.name, either(standard.present, standard.text, original.text))


def combinations(masks: Mapping[str, Mask]) -> Iterator[tuple[list[str], Mask]]:
    """Each set of names that is true together in some record, with the records where it is."""
    if masks:
        bits = np.sum([mask.astype(np.int64) << n for n, mask in enumerate(masks.values())], axis=0)
        for combination in np.unique(bits[bits > 0]).tolist():
            yield (
                [name for n, name in enumerate(masks) if combination >> n & 1],
                bits == combination,
            )


def by_subject(dataset: Dataset, name: str, among: Mask, *ranks: Floats) -> pd.Series[str]:
    """Each subject's value of a variable, from the record with the lowest rank that has one."""
    column, subjects = dataset.get(name), dataset.subjects
    at = lowest_of_each(subjects.codes, among & column.present & (subjects.codes >= 0), *ranks)
    index = pd.Index(subjects[at].astype("str"), dtype="str")
    return pd.Series(column.text[at].astype("str"), index=index, name=column.name, dtype="str")


def earliest(dataset: Dataset, name: str, among: Mask) -> pd.Series[str]:
    """Each subject's earliest date.

    Of ``2024-03`` and ``2024-03-15`` it is ``2024-03``, which covers every day that the earlier
    of the two can be. So what is certainly before or after the answer is so in truth.
    """
    dates = dataset.get(name).dates
    return by_subject(dataset, name, among & dates.usable, dates.first, dates.last)


def latest(dataset: Dataset, name: str, among: Mask) -> pd.Series[str]:
    """Each subject's latest date. Of dates that overlap, it is the one that can end last."""
    dates = dataset.get(name).dates
    return by_subject(dataset, name, among & dates.usable, -dates.last, -dates.first)
