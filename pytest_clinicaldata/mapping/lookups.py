"""Taking a value from the record of another dataset that has the same key."""

from collections.abc import Sequence

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Text
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.tables.column import Column


def look_up(key: Sequence[Column], other_key: Sequence[Column], other_values: Text) -> Text:
    """The other dataset's value for each record's key. A missing key matches nothing.

    Records of the other dataset with no value are passed over. Two values for a key are an error.
    """
    wanted, offered = arrays.shared_groups((c.key for c in key), (c.key for c in other_key))
    given = np.flatnonzero(
        np.logical_and.reduce([other_values.codes >= 0, *(part.present for part in other_key)])
    )
    codes = np.full(len(wanted) + len(offered), -1, dtype=np.int32)
    codes[offered[given]] = other_values.codes[given]
    overwritten = given[codes[offered[given]] != other_values.codes[given]]
    if len(overwritten):
        at = overwritten[0]
        spelled = ", ".join(f"{part.name} {part.text[at]}" for part in other_key)
        rival = other_values.categories[codes[offered[at]]]
        raise ReadError(f'{spelled} has both "{other_values[at]}" and "{rival}"')
    return arrays.encode(codes[wanted], arrays.distinct(other_values))
