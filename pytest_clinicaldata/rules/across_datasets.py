"""Keys and look-ups that reach beyond one dataset."""

from collections.abc import Callable, Sequence

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.rules.joins import in_any_case
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset

# Datasets of one domain that differ in these hold different parts of the same records.
_FORM = ("--TERM", "--DECOD", "--TRT", "--SEV", "--TOXGR", "--STDTC", "--DTC")


def with_others(dataset: Dataset, study: Study) -> list[Dataset]:
    """A dataset, then the others of its domain. A mask over their stack starts with its own."""
    return [dataset, *(other for other in study.domain(dataset.domain) if other is not dataset)]


def repeated_in_domain(
    dataset: Dataset, study: Study, key: Sequence[str], among: Callable[[Dataset], Mask]
) -> Mask:
    """The records whose key, in any letter case, is also another record's.

    The other record may be in any dataset of the domain that holds the same kind of record.
    Variables of the key that the dataset lacks are left out, and missing equals missing.
    """
    form = dataset.existing(*key, *_FORM)
    peers = [each for each in with_others(dataset, study) if each.existing(*key, *_FORM) == form]

    parts = [
        arrays.concatenate(in_any_case(p[name]) for p in peers) for name in dataset.existing(*key)
    ]
    counted = np.concatenate([among(peer) & peer["USUBJID"].present for peer in peers])
    repeats = arrays.repeats(*parts, among=counted)
    return np.asarray(repeats[: len(dataset)])
