"""Frames that are never changed in place, made and read without pandas' cost for each column."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.internals import create_dataframe_from_blocks

from pytest_clinicaldata.arrays.memory import remembered
from pytest_clinicaldata.arrays.text import pandas_strings


def frame_of(columns: Mapping[str, Any], length: int = 0) -> pd.DataFrame:
    """A frame that shares these NumPy or pandas arrays. ``length`` is for one with no columns."""
    lengths = set(map(len, columns.values())) or {length}
    if len(lengths) > 1:
        raise ValueError("The columns of a frame must have one length.")
    blocks = [
        (values[np.newaxis] if isinstance(values, np.ndarray) else values, np.array([position]))
        for position, values in enumerate(columns.values())
    ]
    index, names = pd.RangeIndex(lengths.pop()), _names(tuple(columns))
    frame: pd.DataFrame = create_dataframe_from_blocks(blocks, index, names)
    remembered(frame, columns_of, lambda: dict(columns))
    return frame


@lru_cache(maxsize=256)
def _names(names: tuple[str, ...]) -> pd.Index:
    index: pd.Index = pd.Index(pandas_strings(pa.array(names, pa.large_string())), copy=False)
    return index


def columns_of(frame: pd.DataFrame) -> Mapping[str, Any]:
    """A frame's arrays by name."""
    return remembered(frame, columns_of, lambda: {str(n): _array(v) for n, v in frame.items()})


def _array(values: pd.Series[Any]) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def rows_of(frame: pd.DataFrame, at: np.ndarray) -> pd.DataFrame:
    """Some rows, by position or by mask, numbered from 0 again."""
    at = np.flatnonzero(at) if at.dtype == bool else at
    return frame_of({name: values.take(at) for name, values in columns_of(frame).items()}, len(at))
