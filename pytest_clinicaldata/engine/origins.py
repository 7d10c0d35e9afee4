"""Finding the dataset and the records that the rows of a user's frame came from."""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Text
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.column import Column, as_text
from pytest_clinicaldata.tables.dataset import Dataset


def likeliest_dataset(frame: pd.DataFrame, study: Study) -> Dataset | None:
    """The dataset that has the most of the frame's variables.

    Of equals, it is the one that alone has the earliest variable, as the left side of a merge does.
    """
    names = [str(name).upper() for name in frame.columns]
    shared: Counter[str] = Counter()
    for each in study:
        with suppress(ClinicalDataError):
            shared[each] = len(study.variables(each).intersection(names))
    best = [each for each, count in shared.items() if count and count == max(shared.values())]
    for name in names:
        having = [each for each in best if name in study.variables(each)]
        if len(having) == 1:
            return study.dataset(having[0])
    return None


def locate(frame: pd.DataFrame, source: Dataset) -> Integers | None:
    """Each row's position in the dataset. The index is believed only if the values agree."""
    if not len(frame):
        return np.empty(0, dtype=np.intp)
    size, agreeing = len(source), []
    for name in source.existing(*frame.columns):
        both = _stacked(source[name], frame[name])
        # A variable that the test has rewritten, such as a parsed date, says nothing of the source.
        if np.isin(both.codes[size:], both.codes[:size]).all():
            agreeing.append(both)
        elif name.upper() == "USUBJID":
            return None
    if not agreeing:
        return None
    group = arrays.groups(*agreeing)
    of_source, of_frame = group[:size], group[size:]
    counts = np.bincount(of_source, minlength=group.max() + 1)[of_frame]
    if (counts == 1).all():
        return arrays.first_of_each(group)[of_frame]
    # A summary, such as counts by subject, has a new index that may agree by chance.
    selection = len(agreeing) == frame.shape[1] or set(source.names) <= set(frame.columns)
    if selection and frame.index.dtype.kind == "i" and frame.index.isin(range(size)).all():
        at = frame.index.to_numpy()
        if (of_source[at] == of_frame).all():
            return at
    # Identical records cannot be told apart, and need not be if the frame has them all.
    if (counts == np.bincount(of_frame)[of_frame]).all():
        candidates = np.flatnonzero(np.isin(of_source, of_frame))
        in_order = candidates[np.argsort(of_source[candidates], kind="stable")]
        return in_order[np.argsort(np.argsort(of_frame, kind="stable"))]
    return None


def _stacked(column: Column, values: "pd.Series[Any]") -> Text:
    """A variable as ``study[name]`` gives it, and then the frame's version of it."""
    if column.kind == "number" and values.dtype.kind in "if":
        numbers = np.append(column.numbers, values.to_numpy(dtype=float, na_value=np.nan))
        return pd.Categorical(numbers)
    return arrays.concatenate([column.key, as_text(values)])
