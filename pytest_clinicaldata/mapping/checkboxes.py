"""A group of checkboxes as one variable."""

from collections.abc import Sequence

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask, Text
from pytest_clinicaldata.readers.numbers import means_missing
from pytest_clinicaldata.tables.column import Column, word

MULTIPLE = "MULTIPLE"
ALL_TICKED = "ALL TICKED"
"""The value where every box of a group of two or more is ticked."""

_TICKS = frozenset({"1", "Y", "YES", "T", "TRUE", "CHECKED", "X", "ON"})
_BLANKS = frozenset({"0", "N", "NO", "F", "FALSE", "UNCHECKED", "OFF"})


def ticked(boxes: Sequence[tuple[Column, str, str]]) -> tuple[Text, Mask, Integers]:
    """The label of the ticked box, the records with a number but 0 or 1, and the count of ticks.

    Each box comes with the label that study.toml gives it, if any, and one to fall back on.
    A box holds a tick or, in some systems, its own label.
    """
    length = len(boxes[0][0])
    count = np.zeros(length, dtype=np.int32)
    codes = np.full(length, -1, dtype=np.int32)
    rejected = np.zeros(length, dtype=bool)
    labels: list[str] = []
    for box, given, fallback in boxes:
        on = arrays.where(box.key, lambda text: not (word(text) in _BLANKS or means_missing(text)))
        odd = on & arrays.where(box.key, _is_other_number)
        codes[on] = box.key.codes[on].astype(np.int32) + len(labels)
        labels += (
            text
            if _is_other_number(text)
            else given or (fallback if word(text) in _TICKS else text)
            for text in arrays.distinct(box.key)
        )
        count += on
        rejected |= odd
    codes[count > 1] = len(labels)
    codes[count == max(len(boxes), 2)] = len(labels) + 1
    return arrays.encode(codes, [*labels, MULTIPLE, ALL_TICKED]), rejected, count


def _is_other_number(text: str) -> bool:
    return text not in ("0", "1") and text.lstrip("-").replace(".", "", 1).isdigit()
