"""What a study's own data says about how it is collected."""

from pytest_clinicaldata.arrays import Mask

FEWEST_FOR_A_PATTERN = 5
"""If this many all lack something, the form does not ask for it. Fewer may be oversights."""
SHARE_FOR_A_CONVENTION = 0.9
"""A rule learns a convention from the data only if this share of the records follows it."""


def not_asked(lacking: Mask) -> bool:
    """Whether every record lacks something, and there are too many for each to be a slip."""
    return len(lacking) >= FEWEST_FOR_A_PATTERN and bool(lacking.all())
