"""What most records of a group do, such as those of one test, as against the slip of a few."""

import numpy as np

from pytest_clinicaldata.arrays import Integers, Mask
from pytest_clinicaldata.rules.conventions import FEWEST_FOR_A_PATTERN, SHARE_FOR_A_CONVENTION


def count_in(group: Integers, among: Mask) -> Integers:
    """For each record, how many of its group are within ``among``."""
    return np.bincount(group[among], minlength=int(group.max(initial=-1)) + 1)[group]


def habitual(
    group: Integers,
    doing: Mask,
    among: Mask,
    *,
    fewest: int = FEWEST_FOR_A_PATTERN,
    share: float = SHARE_FOR_A_CONVENTION,
) -> Mask:
    """The records of the groups in which nearly all of those ``among`` do something."""
    size = int(group.max(initial=-1)) + 1
    do, could = (np.bincount(group[each], minlength=size) for each in (doing & among, among))
    return np.asarray(((do >= fewest) & (do >= share * could))[group])


def unlike_the_rest(group: Integers, lacking: Mask, among: Mask) -> Mask:
    """The records that lack what nine in ten of the others in their group have."""
    size = int(group.max(initial=-1)) + 1
    lack, all_ = (np.bincount(group[each], minlength=size) for each in (lacking, among))
    usual = (all_ > lack) & (all_ - lack >= SHARE_FOR_A_CONVENTION * (all_ - 1))
    return np.asarray(lacking & usual[group])
