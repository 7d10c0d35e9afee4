"""Numbering the combinations that several texts have in each record."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays.numbers import Integers, Mask, repeated_numbers
from pytest_clinicaldata.arrays.text import Text, concatenate, distinct

_MANY = 4096
_TABLE = 4
"""How many entries a table of combinations may have for each record."""


def groups(*parts: Text) -> Integers:
    """Number the distinct combinations from 0, as they appear. Missing equals missing."""
    return _renumbered(*_combined(parts))


def shared_groups(left: Iterable[Text], right: Iterable[Text]) -> tuple[Integers, Integers]:
    """``groups`` over two tables at once, so that equal combinations have one number in both."""
    pairs = list(zip(left, right, strict=True))
    group = groups(*map(concatenate, pairs))
    return group[: len(pairs[0][0])], group[len(pairs[0][0]) :]


def combinations(*parts: Text) -> tuple[Integers, list[tuple[str, ...]]]:
    """Each record's group, and the values of each group, in which a missing value is empty."""
    group = groups(*parts)
    first = first_of_each(group)
    values = (np.array([*distinct(part), ""], dtype=object)[part.codes[first]] for part in parts)
    return group, list(zip(*values, strict=True))


def repeats(*parts: Text, among: Mask | None = None) -> Mask:
    """The records, within ``among``, whose combination another of them has too."""
    keys, size = _combined(parts)
    if size <= _TABLE * len(keys):
        seen = np.zeros(size, dtype=bool)
        seen[keys] = True
        if np.count_nonzero(seen) == len(keys):
            return np.zeros(len(keys), dtype=bool)
    return repeated_numbers(keys, among)


def _combined(parts: Sequence[Text]) -> tuple[Integers, int]:
    """One number for each combination, and a bound on them. Narrow ones are quicker to work on."""
    keys: Integers = np.zeros(len(parts[0]), dtype=np.int32)
    size = 1
    for part in parts:
        if (width := len(part.categories) + 1) == 1:
            continue
        if size * width >= 2**63:
            keys = _renumbered(keys, size)
            size = int(keys.max(initial=0)) + 1
        size *= width
        keys = keys.astype(np.int32 if size < 2**31 else np.int64, copy=False)
        keys *= width
        keys += part.codes
        keys += 1
    return keys, size


def _renumbered(keys: Integers, size: int) -> Integers:
    """Keys below ``size``, numbered from 0 as they appear."""
    # Records mostly come in order, and then each run of equal keys is looked up once.
    if len(keys) > _MANY and 4 * np.count_nonzero(changes := keys[1:] != keys[:-1]) < len(keys):
        starts = np.append(0, np.flatnonzero(changes) + 1)
        return np.repeat(_renumbered(keys[starts], size), np.diff(starts, append=len(keys)))
    if size > _TABLE * len(keys):
        return pd.factorize(keys, size_hint=min(len(keys), _MANY))[0].astype(np.int64, copy=False)
    # A table is quicker than hashing. It holds the position of each key's first record.
    at, positions = keys.astype(np.intp, copy=False), np.arange(len(keys), dtype=np.int32)
    table = np.full(size, len(keys), dtype=np.int32)
    table[at[::-1]] = positions[::-1]
    if 8 * size < len(keys):
        return np.argsort(np.argsort(table)).astype(np.int64, copy=False).take(at)
    first = table.take(at)
    return np.asarray((np.cumsum(first == positions, dtype=np.int64) - 1).take(first))


def first_of_each(group: Integers) -> Integers:
    """The position of the first record of each group that ``groups`` numbered."""
    first = np.empty(int(group.max(initial=-1)) + 1, dtype=np.intp)
    first[group[::-1]] = np.arange(len(group))[::-1]
    return first
