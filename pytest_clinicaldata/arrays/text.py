"""Dictionary-encoded text: work on each distinct value once, never on each record."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import compress, count
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pytest_clinicaldata.arrays.memory import remembered
from pytest_clinicaldata.arrays.numbers import Integers, Mask, look_up, occurring

Text: TypeAlias = "pd.Categorical[Any]"
_FEW, _SHORT, _MANY = 8, 64, 4096
"""Numbers of values, up to which one way is quicker than another."""
# The public constructor proves again that the values are distinct, at ten times the cost. It
# takes over if pandas drops the private one.
_CATEGORIES_OF = getattr(pd.CategoricalDtype, "_from_fastpath", pd.CategoricalDtype)
_STRINGS = pd.StringDtype("pyarrow", na_value=np.nan)


def encode(codes: Integers, values: Sequence[str | None]) -> Text:
    """Text from positions in ``values``, which may repeat. None and the code -1 are missing."""
    places: dict[Any, int] = dict.fromkeys(values, 0)
    places.pop(None, None)
    kept = list(places)
    places.update(zip([None, *kept], count(-1)))
    table = np.array([*map(places.__getitem__, values), -1], dtype=_narrow(len(kept)))
    return _from_values(look_up(table, codes), kept)


def _narrow(values: int) -> np.dtype[Any]:
    """The type in which pandas holds the codes for so many values."""
    return np.min_scalar_type(-values - 2)


def _from_values(codes: Integers, values: list[str]) -> Text:
    # Short dictionaries recur, such as N and Y, and what is known of one then serves again.
    short = len(values) <= _SHORT
    return with_codes(_recurring(*values) if short else _without_records(*values), codes)


def _without_records(*values: str) -> Text:
    text = from_dictionary(np.empty(0, dtype=np.int8), pa.array(values, type=pa.large_string()))
    if len(values) < _MANY:
        remembered(text.categories, distinct, lambda: list(values))
    return text


_recurring = lru_cache(maxsize=2048)(_without_records)


def from_dictionary(codes: Integers, dictionary: pa.Array) -> Text:
    """Text from positions in Arrow strings that are distinct and not null."""
    return _categorical(codes, pd.Index(pandas_strings(dictionary), copy=False))


def pandas_strings(values: pa.Array) -> Any:
    """Arrow strings as an array of pandas' ``str`` type."""
    return pd.arrays.ArrowStringArray(values, dtype=_STRINGS)  # type: ignore[call-arg]


def _categorical(codes: Integers, categories: pd.Index) -> Text:
    dtype = _CATEGORIES_OF(categories, ordered=False)
    return pd.Categorical.from_codes(codes, dtype=dtype, validate=False)


def constant(value: str | None, length: int) -> Text:
    """The same text in every record."""
    codes = np.full(length, -(value is None), dtype=np.int8)
    return _from_values(codes, [] if value is None else [value])


def with_codes(text: Text, codes: Integers) -> Text:
    """Other positions in the same dictionary."""
    return pd.Categorical.from_codes(codes, dtype=text.dtype, validate=False)


def through(table: Text, codes: Integers) -> Text:
    """The element of ``table`` at each code. Its last one is for the code -1."""
    return with_codes(table, look_up(table.codes, codes))


def distinct(text: Text) -> list[str]:
    """The dictionary. After a selection it may hold values that no record has."""
    return list(_values(text))


def _values(text: Text) -> list[str]:
    values = text.categories
    return remembered(values, distinct, lambda: list(pa.array(values.array).to_pylist()))


def values_of(text: Text) -> list[Any]:
    """Each record's value, with None for a missing one."""
    # A large dictionary is not made into Python strings for the sake of a few.
    if len(text.categories) < _MANY:
        values = _values(text)
        return [values[code] if code >= 0 else None for code in text.codes.tolist()]
    return list(arrow_strings(text).to_pylist())


def strings(text: Text) -> pd.Series[str]:
    """An ordinary pandas series of strings."""
    return pd.Series(pandas_strings(arrow_strings(text)), copy=False)


def arrow_strings(text: Text) -> pa.Array:
    """Arrow strings, in which a missing value is null."""
    # A user's own dictionary may be in pieces, or of Python strings.
    values = pa.array(text.categories.array, pa.large_string())
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    return values.take(pa.array(text.codes, mask=text.codes < 0))


def recode(text: Text, change: Callable[[str], str | None]) -> Text:
    """Apply a function to each distinct value. It returns None for a missing value."""
    before = _values(text)
    after = list(map(change, before))
    return text if after == before else encode(text.codes, after)


def where(text: Text, test: Callable[[str], object]) -> Mask:
    """The records whose value passes a test. A missing value never does."""
    return having(text, passing(text, test))


def among(text: Text, values: Iterable[str]) -> Mask:
    """The records that have one of these values."""
    codes = remembered(text.categories, among, lambda: dict(zip(_values(text), count())))
    return having(text, [codes[value] for value in values if value in codes])


def passing(text: Text, test: Callable[[str], object]) -> list[int]:
    """The codes of the values that pass a test."""
    return list(compress(count(), map(test, _values(text))))


def having(text: Text, passed: list[int]) -> Mask:
    """The records that have one of some codes."""
    codes = text.codes
    # Most tests pass one value or none, and comparing is many times quicker than looking up.
    if len(passed) > _FEW:
        table = np.zeros(len(text.categories) + 1, dtype=bool)
        table[passed] = True
        return look_up(table, codes)
    found = np.zeros(len(codes), dtype=bool)
    for code in passed:
        found |= codes == code
    return found


def used(text: Text) -> Integers:
    """The codes of the values that some record has, in order."""
    return occurring(text.codes, len(text.categories))


def compact(text: Text) -> Text:
    """Drop the values that no record has from the dictionary."""
    kept, size = used(text), len(text.categories)
    if len(kept) == size:
        return text
    table = np.full(size + 1, -1, dtype=_narrow(len(kept)))
    table[kept] = np.arange(len(kept))
    codes = look_up(table, text.codes)
    if size < _MANY:
        return _from_values(codes, list(map(_values(text).__getitem__, kept.tolist())))
    return from_dictionary(codes, pa.array(text.categories.array).take(kept))


def filled(text: Text, value: str) -> Text:
    """Put ``value`` in place of each missing value."""
    if text.codes.min(initial=0) >= 0:
        return text
    if not len(text.categories):
        return constant(value, len(text))
    values = [*_values(text), value]
    return encode(np.where(text.codes < 0, np.int32(len(values) - 1), text.codes), values)


def concatenate(parts: Iterable[Text]) -> Text:
    """One after the other, with one dictionary."""
    parts = list(parts)
    if parts and all(part.categories is parts[0].categories for part in parts):
        return with_codes(parts[0], np.concatenate([part.codes for part in parts]))
    values = [value for part in parts for value in (*_values(part), None)]
    each = encode(np.arange(len(values)), values)
    tables = np.split(each.codes, np.cumsum([len(part.categories) + 1 for part in parts]))
    codes = [look_up(table, part.codes) for table, part in zip(tables, parts, strict=False)]
    return with_codes(each, np.concatenate(codes) if parts else each.codes)
