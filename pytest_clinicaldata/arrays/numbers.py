"""The kinds of NumPy array, and quick ways with those of whole numbers."""

from __future__ import annotations

from typing import Any, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt
import pandas as pd

Mask: TypeAlias = npt.NDArray[np.bool_]
Floats: TypeAlias = npt.NDArray[np.float64]
Integers: TypeAlias = npt.NDArray[np.integer[Any]]
S = TypeVar("S", bound=np.generic)
_BLOCK = 2**15


def look_up(table: npt.NDArray[S], codes: Integers) -> npt.NDArray[S]:
    """A table's entry for each code. The last one is for the code -1."""
    if len(codes) <= _BLOCK:
        return table.take(codes)
    # NumPy widens narrow codes first, and a block of them stays in the processor's cache.
    table, found = np.ascontiguousarray(table), np.empty(len(codes), dtype=table.dtype)
    for start in range(0, len(codes), _BLOCK):
        block = slice(start, start + _BLOCK)
        table.take(codes[block], out=found[block], mode="wrap")
    return found


def occurring(codes: Integers, size: int) -> Integers:
    """Those of the codes below ``size`` that occur, in order. The code -1 is left out."""
    seen = np.zeros(size + 1, dtype=bool)
    for start in range(0, len(codes), _BLOCK):
        seen[codes[start : start + _BLOCK].astype(np.intp)] = True
    return seen[:-1].nonzero()[0]


def unique(numbers: Integers) -> Integers:
    """The distinct numbers in rising order. It is quickest if they nearly are so."""
    ordered = np.sort(numbers, kind="stable")
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def repeated_numbers(keys: Integers, among: Mask | None = None) -> Mask:
    """The records, within ``among``, whose number another of them has too."""
    # Records mostly come by subject, and the stable sort makes use of such order.
    counted = np.sort(keys if among is None else keys[among], kind="stable")
    several = counted[1:][counted[1:] == counted[:-1]]
    if not len(several):
        return np.zeros(len(keys), dtype=bool)
    found = pd.Series(keys, copy=False).isin(pd.unique(several)).to_numpy()
    return found.copy() if among is None else found & among


def earlier_alike(numbers: Integers) -> Integers:
    """For each number, how many before it are the same."""
    order = np.argsort(numbers, kind="stable")
    counts = np.empty(len(numbers), dtype=np.int64)
    counts[order] = np.arange(len(numbers)) - np.searchsorted(numbers[order], numbers[order])
    return counts
