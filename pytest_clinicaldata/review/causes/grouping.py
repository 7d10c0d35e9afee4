"""What a pattern gives: a batch of findings, divided into causes with lasting ids."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask, Text
from pytest_clinicaldata.config.section import Owner
from pytest_clinicaldata.model import identity
from pytest_clinicaldata.review.causes.batches import Batch
from pytest_clinicaldata.study.facts.groups import distinct_in

Pattern = Literal["regular", "same value", "same test", "one value", "repeat", "slip"]


@dataclass(frozen=True, eq=False)
class Grouping:
    """A batch, divided into causes. Those of other batches that have the same id are the same."""

    batch: Batch
    owner: Owner
    pattern: Pattern
    group: Integers
    """For each finding, its place in ``ids`` and ``sentences``."""
    ids: pa.Array
    sentences: pa.Array

    @property
    def individual(self) -> bool:
        """Whether each cause is one subject's, and takes an answer of its own."""
        return self.pattern in ("one value", "repeat", "slip")


Found = tuple[Mask, Callable[[Batch], Grouping]]
"""The findings that a pattern explains, and how to divide them."""


def cause_ids(names: Sequence[str], length: int, *columns: Text) -> pa.Array:
    """Ids that rest on nothing but these names and values."""
    digests = identity.digest(length, ((str(n), text) for n, text in enumerate(columns)))
    return identity.hexadecimal(digests + identity.salt(*names), "C")


def grouped(
    batch: Batch,
    owner: Owner,
    pattern: Pattern,
    names: Sequence[str],
    columns: Sequence[Text],
    wording: Callable[[Batch], pa.Array],
) -> Grouping:
    """One cause for each combination of values. ``wording`` gets the first finding of each."""
    group = arrays.groups(*columns) if columns else np.zeros(len(batch), dtype=np.int8)
    first = arrays.first_of_each(group) if columns else np.zeros(1, dtype=np.intp)
    ids = cause_ids(names, len(first), *(column.take(first) for column in columns))
    leading = Batch(batch.result, batch.start, batch.at[first], batch.fault)
    return Grouping(batch, owner, pattern, group, ids, wording(leading))


def every(batch: Batch, holds: object = True) -> Mask:
    return np.full(len(batch), bool(holds))


def names_of_test(batch: Batch) -> tuple[str, ...]:
    return batch.result.check, batch.result.dataset


def spread(batch: Batch, group: Integers, column: str) -> Integers:
    """For each finding, the number of distinct subjects or sites in its group."""
    return distinct_in(group, batch.text(column).codes)
