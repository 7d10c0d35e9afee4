"""Values far from the rest of their group, by a rule that expects skewed measurements.

A *step* is the way from a group's median to its 10th or 90th percentile. Upwards, where the
median is positive, it is a ratio, because measurements have long upper tails. An outlier lies
more than ``distance`` steps from the median, and more than one step beyond the last ordinary
value, so a tail that thins out gradually is never cut.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Integers, Mask
from pytest_clinicaldata.study import Dataset

DISTANCE = 3.0
MIN_RATIO = 1.5
MIN_RECORDS = 8
# A group of nearly one value has no spread to judge by, so only a change of magnitude counts.
_CONSTANT_RATIO = 5.0


class Outliers(NamedTuple):
    """One element a record. The bounds are NaN where the group gives nothing to judge by."""

    mask: Mask
    low: Floats
    high: Floats
    undecided: Mask
    """Numbers whose group is too small to judge."""


def outliers(
    dataset: Dataset,
    variable: str,
    by: Sequence[str] = (),
    among: Mask | None = None,
    *,
    distance: float = DISTANCE,
    min_ratio: float = MIN_RATIO,
    min_records: int = MIN_RECORDS,
) -> Outliers:
    """The records within ``among`` whose number is far from those with the same ``by`` values.

    However tight its group, a value within ``min_ratio`` times the median is not an outlier.
    """
    values = dataset[variable].numbers
    group = dataset.groups(*by) if by else np.zeros(len(dataset), dtype=np.intp)
    size = int(group.max(initial=0)) + 1
    counted = np.isfinite(values) if among is None else np.isfinite(values) & among
    # Where zero is common it means "none", and says nothing of how large the rest may be.
    zero = counted & (values == 0)
    zeros, records = (np.bincount(group[each], minlength=size) for each in (zero, counted))
    counted &= ~(zero & (4 * zeros > records)[group])

    low, high = np.full(size, np.nan), np.full(size, np.nan)
    judged = counted & (np.bincount(group[counted], minlength=size) >= max(min_records, 3))[group]
    if judged.any():
        ordered = _Ordered(group[judged], values[judged])
        low[ordered.groups], high[ordered.groups] = _bounds(ordered, distance, min_ratio)
    low, high = low[group], high[group]
    return Outliers(judged & ((values < low) | (values > high)), low, high, counted & ~judged)


class _Ordered:
    """Each group's distinct values in rising order, so that the records are sorted only once."""

    def __init__(self, group: Integers, values: Floats) -> None:
        rank, distinct = pd.factorize(values, sort=True)
        pairs, counts = np.unique(group * len(distinct) + rank, return_counts=True)
        self.values: Floats = distinct[pairs % len(distinct)]
        self.member, self.groups = pd.factorize(pairs // len(distinct))
        self.starts = arrays.first_of_each(self.member)
        self.sizes = np.add.reduceat(counts, self.starts)
        self._reached = np.cumsum(counts)

    def at(self, rank: Integers) -> Floats:
        """The value of each group that has ``rank`` records below it."""
        before = np.cumsum(self.sizes) - self.sizes
        return self.values[np.searchsorted(self._reached, before + rank, side="right")]


def _bounds(ordered: _Ordered, distance: float, min_ratio: float) -> tuple[Floats, Floats]:
    sizes, member, values = ordered.sizes, ordered.member, ordered.values
    median = (ordered.at((sizes - 1) // 2) + ordered.at(sizes // 2)) / 2
    # Two wrong values in a small group must not set its spread.
    tail = np.maximum(sizes // 10, np.where(sizes >= 12, 2, 1))
    below, above = median - ordered.at(tail), ordered.at(sizes - 1 - tail) - median
    # Rounding, or a limit of detection, can leave one side with no spread of its own.
    down, up = np.maximum(below, above / 4), np.maximum(above, below / 2)
    # The percentiles of a few records understate the spread as often as not.
    steps = distance * (1 + 4 / sizes)
    ratio = np.where(up > 0, min_ratio, max(min_ratio, _CONSTANT_RATIO))
    positive = (median > 0) & (median >= below)
    growth = 1 + up / np.where(positive, median, np.inf)

    def step_up(start: Floats, of: Integers | slice, count: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            return np.where(positive[of], start * growth[of] ** count, start + up[of] * count)

    size = np.abs(median)
    near = np.where(positive, size - size / ratio, size * (ratio - 1))
    low = median - np.maximum(down * steps, near)
    high = np.maximum(step_up(median, slice(None), steps), median + size * (ratio - 1))

    reach_up, reach_down = step_up(values, member, 1), values - down[member]
    gap_below = (values > high[member]) & (values > np.roll(reach_up, 1))
    gap_above = (values < low[member]) & (values < np.roll(reach_down, -1))
    top = np.minimum.reduceat(np.where(gap_below, values, np.inf), ordered.starts)
    bottom = np.maximum.reduceat(np.where(gap_above, values, -np.inf), ordered.starts)
    ordinary = (values > bottom[member]) & (values < top[member])
    reached_low = np.minimum.reduceat(np.where(ordinary, reach_down, np.inf), ordered.starts)
    reached_high = np.maximum.reduceat(np.where(ordinary, reach_up, -np.inf), ordered.starts)
    return _rounded(np.minimum(low, reached_low)), _rounded(np.maximum(high, reached_high))


def _rounded(bounds: Floats) -> Floats:
    """Short enough to show, and still the very bounds that the values are judged by."""
    return np.array([float(f"{bound:.4g}") for bound in bounds.tolist()])
