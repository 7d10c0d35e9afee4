"""Pairing the records of two datasets where no key tells them apart."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.compare.values import Spelled


def pair_by_content(
    at: tuple[Integers, Integers],
    keys: tuple[Integers, Integers],
    values: Sequence[tuple[Spelled, Spelled]],
    keyed: bool,
) -> tuple[Integers, Integers]:
    """Some of the records ``at``, in pairs of one key.

    Equal records come first, then those that differ in one variable and fit no other record, and
    then the last record of a key on each side.
    """
    records = np.concatenate(at)
    second = np.arange(len(records)) >= len(at[0])
    key = _scattered(np.concatenate([keys[i][at[i]] for i in (0, 1)]), 0)
    parts = [
        _scattered(arrays.concatenate(sides[i].text_at(at[i]) for i in (0, 1)).codes, number)
        for number, sides in enumerate(values, 1)
    ]
    whole = sum(parts, key)
    free = np.ones(len(records), dtype=bool)
    pairs = []

    def pair(signature: Integers, only: bool) -> None:
        table = pd.DataFrame({"at": np.flatnonzero(free), "signature": signature[free]})
        sides = [table[second[free] == side] for side in (False, True)]
        if only:
            sides = [each.drop_duplicates("signature", keep=False) for each in sides]
        one, two = (each.assign(copy=each.groupby("signature").cumcount()) for each in sides)
        found = one.merge(two, on=["signature", "copy"])[["at_x", "at_y"]].to_numpy()
        free[found.ravel()] = False
        pairs.append(found)

    pair(whole, only=False)
    # Two records that have nothing in common are not one that has changed.
    for part in parts if keyed or len(parts) > 1 else ():
        if free.any():
            pair(whole - part, only=True)
    if keyed:
        pair(key, only=True)
    found = records[np.concatenate(pairs)]
    found = found[np.argsort(found[:, 0])]
    return found[:, 0], found[:, 1]


def _scattered(codes: Integers, variable: int) -> Integers:
    """Numbers whose sum over some variables stands for the values of them all."""
    return pd.util.hash_array((codes.astype(np.int64) + 1) + (variable << 40))
