"""Rules about keys, shared by the built-in checks, the schemas and a study's own rules."""

from collections.abc import Sequence

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask, Text
from pytest_clinicaldata.tables.dataset import Dataset


def repeated(dataset: Dataset, key: Sequence[str], among: Mask | None = None) -> Mask:
    """Every record whose key another has too, within ``among``. Missing equals missing."""
    return arrays.repeats(*(dataset[name].key for name in key), among=among)


def absent_from(key: Sequence[Text], other: Sequence[Text]) -> Mask:
    """The records whose key is not among the other's. Give ``Column.key`` for each part."""
    return np.isin(*arrays.shared_groups(key, other), invert=True)


def key_words(key: Sequence[str]) -> str:
    """The part of a message that names a key and its values."""
    return ", ".join(f"{{{name}:name}} {{{name}}}" for name in key)
