"""Which records of two datasets have the same key, in any letter case."""

from collections.abc import Sequence

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask, Text
from pytest_clinicaldata.tables import Column, Dataset


def joint_keys(one: Dataset, other: Dataset, key: Sequence[str]) -> tuple[Integers, Integers]:
    """One number for each key of either dataset. A record of ``one`` with a blank in it has -1."""
    spelled = ([in_any_case(each[name]) for name in key] for each in (one, other))
    own, theirs = arrays.shared_groups(*spelled)
    whole = np.all([one[name].present for name in key], axis=0)
    return np.where(whole, own, -1), theirs


def shares_key(one: Dataset, other: Dataset, key: Sequence[str], among: Mask) -> Mask:
    """The records whose key is that of one of some records of the other dataset."""
    own, theirs = joint_keys(one, other, key)
    return np.isin(own, theirs[among])


def in_any_case(column: Column) -> Text:
    """A part of a key, as it is compared. Only a subject's identifier keeps its letter case."""
    exact = column.kind == "number" or column.name.upper() == "USUBJID"
    return column.key if exact else column.words
