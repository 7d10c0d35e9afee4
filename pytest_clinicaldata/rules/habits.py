"""What most records of a group do, such as those of one test, as against the slip of a few."""

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask
from pytest_clinicaldata.rules.conventions import FEWEST_FOR_A_PATTERN, SHARE_FOR_A_CONVENTION
from pytest_clinicaldata.study.facts.groups import counts


def habitual(
    group: Integers,
    doing: Mask,
    among: Mask,
    *,
    fewest: int = FEWEST_FOR_A_PATTERN,
    share: float = SHARE_FOR_A_CONVENTION,
) -> Mask:
    """The records of the groups in which nearly all of those ``among`` do something."""
    do, could = counts(group, doing & among), counts(group, among)
    return arrays.look_up((do >= fewest) & (do >= share * could), group)


def unlike_the_rest(group: Integers, lacking: Mask, among: Mask) -> Mask:
    """The records that lack what nine in ten of the others in their group have."""
    if not lacking.any():
        return lacking
    lack, all_ = counts(group, lacking), counts(group, among)
    usual = (all_ > lack) & (all_ - lack >= SHARE_FOR_A_CONVENTION * (all_ - 1))
    return lacking & arrays.look_up(usual, group)
