"""The frames that people give to ``schema.validate``, read as the product's readers would."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
import pandas as pd

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers.encoding import decode
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.column import make_column
from pytest_clinicaldata.tables.dataset import Dataset, stored

# pandas.read_sas reads a transport file's zero as 5.4e-79.
_SAS_ZERO = 16.0**-65
_STUDIES: dict[int, tuple[pd.DataFrame, str, Study]] = {}


def cleaned(values: pd.Series[Any], numeric: bool = False) -> pd.Series[Any]:
    """Bytes become text, and blank text is missing. Nothing that cannot be read is changed."""
    if pd.api.types.is_float_dtype(values.dtype):
        return values.mask((values == _SAS_ZERO).fillna(False), 0.0)
    if values.dtype.kind != "O":
        return values
    codes, found = pd.factorize(values)
    distinct = pd.Series([*map(_cleaned_value, found.tolist()), None], dtype=object)
    if numeric:
        column = make_column("", stored(distinct), "number")
        try:
            if not column.unreadable.any():
                return pd.Series(column.numbers[codes], index=values.index, name=values.name)
        except ReadError:
            pass  # Ambiguous, as 1,234 is. The rules that need the numbers say so.
    if all(isinstance(value, str | None) for value in distinct.tolist()):
        distinct = distinct.astype("str")
    return pd.Series(distinct.array[codes], index=values.index, name=values.name)


def _cleaned_value(value: object) -> object:
    text = decode(value) if isinstance(value, bytes) else value
    if not isinstance(text, str):
        return text
    return text.strip(" ") if text.strip() else None


def study_of(frame: pd.DataFrame, domain: str) -> Study:
    """A study of this one dataset. A schema's rules share it for as long as the frame lives."""
    known = _STUDIES.get(id(frame))
    if known is None or known[1] != domain or not frame.equals(known[0]):
        columns = {str(name): cleaned(values).array for name, values in frame.items()}
        plain = pd.DataFrame(columns, index=np.arange(len(frame)))
        study = Study.of(Dataset.from_frame(domain.lower(), plain, domain))
        known = _STUDIES[id(frame)] = (frame.copy(deep=False), domain, study)
        weakref.finalize(frame, _STUDIES.pop, id(frame), None)
    return known[2]
