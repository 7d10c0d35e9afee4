"""Records that last from a start to an end, and how they lie to one another."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Integers, Mask
from pytest_clinicaldata.study.facts.groups import marked
from pytest_clinicaldata.study.facts.records import YES
from pytest_clinicaldata.tables.dataset import Dataset

ONGOING_MARKS = ("--ENRTPT", "--ENRF", "--ONGO")


def marked_ongoing(dataset: Dataset) -> Mask:
    """The records that say that they had not ended, whenever that was asked."""
    relative = [dataset.get(name).contains("ONGOING|AFTER") for name in ("--ENRTPT", "--ENRF")]
    return relative[0] | relative[1] | dataset.get("--ONGO").among(*YES)


def alike(dataset: Dataset, *names: str) -> Integers:
    """Number a subject's records that agree, in any letter case, in those names that exist."""
    columns = [dataset[name] for name in dataset.existing(*names)]
    values = (each.key if each.kind == "number" else each.words for each in columns)
    return arrays.groups(dataset.subjects, *values)


def previous_in(group: Integers, among: Mask, *ranks: Floats) -> Integers:
    """The position of the record that comes just before each in its group, or -1."""
    at = np.flatnonzero(among)
    at = at[np.lexsort((*(rank[at] for rank in reversed(ranks)), group[at]))]
    follows = group[at[1:]] == group[at[:-1]]
    previous = np.full(len(group), -1)
    previous[at[1:][follows]] = at[:-1][follows]
    return previous


def overlapping(group: Integers, start: Floats, end: Floats, among: Mask) -> Integers:
    """For each record, the position of one of its group that it overlaps, or -1.

    Days are given as numbers, and an open end as infinity. One may start on the day another ends.
    """
    at = np.flatnonzero(among & (start <= end))
    at = at[np.lexsort((end[at], start[at], group[at]))]
    reach = pd.Series(end[at]).groupby(group[at]).cummax().to_numpy()
    furthest = np.maximum.accumulate(np.where(end[at] == reach, np.arange(len(at)), 0))
    inside = (group[at[1:]] == group[at[:-1]]) & (start[at[1:]] < reach[:-1])
    later, earlier = at[1:][inside], at[furthest[:-1][inside]]
    other = np.full(len(group), -1)
    other[earlier], other[later] = later, earlier
    return other


def spans(dataset: Dataset, among: Mask, first: Floats, last: Floats) -> pd.DataFrame:
    """Some records as spans of days. What is not known of a span is left open."""
    at = np.flatnonzero(among & (dataset.subjects.codes >= 0))
    return pd.DataFrame(
        {
            "record": at,
            "subject": arrays.strings(dataset.subjects[at]),
            "first": np.where(np.isnan(first[at]), -np.inf, first[at]),
            "last": np.where(np.isnan(last[at]), np.inf, last[at]),
        }
    )


def meeting(dataset: Dataset, own: pd.DataFrame, *others: pd.DataFrame) -> Mask:
    """The records whose span shares a day with one of the subject's other ``spans``."""
    met = np.zeros(len(dataset), dtype=bool)
    for other in others if len(own) else ():
        pairs = own.merge(other, on="subject", suffixes=("", "_other"))
        shared = (pairs["first"] <= pairs["last_other"]) & (pairs["first_other"] <= pairs["last"])
        met |= marked(pairs["record"][shared].to_numpy(), len(dataset))
    return met
