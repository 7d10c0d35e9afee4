"""Dictionary-encoded text: work on each distinct value once, never on each record."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt
import pandas as pd
import pyarrow as pa

Mask: TypeAlias = npt.NDArray[np.bool_]
Floats: TypeAlias = npt.NDArray[np.float64]
Integers: TypeAlias = npt.NDArray[np.integer[Any]]
Text: TypeAlias = "pd.Categorical[Any]"
T = TypeVar("T")
_KNOWN: dict[int, dict[Hashable, Any]] = {}
_MANY = 4096
_TABLE = 4
"""How many entries a table of combinations may have for each record."""
_FEW = 8
# The public constructor proves again that the values are distinct, at ten times the cost. It
# takes over if pandas drops the private one.
_CATEGORIES_OF = getattr(pd.CategoricalDtype, "_from_fastpath", pd.CategoricalDtype)
_STRINGS = pd.StringDtype("pyarrow", na_value=np.nan)


def remembered(of: object, key: Hashable, compute: Callable[[], T]) -> T:
    """Something about an object that never changes, worked out once for as long as it lives.

    Selections of a text share its dictionary, so what is known of that serves them all.
    """
    if (known := _KNOWN.get(id(of))) is None:
        known = _KNOWN[id(of)] = {}
        weakref.finalize(of, _KNOWN.pop, id(of), None).atexit = False
    if key not in known:
        known[key] = compute()
    found: T = known[key]
    return found


def encode(codes: Integers, values: Sequence[str | None]) -> Text:
    """Text from positions in ``values``, which may repeat. None and the code -1 are missing."""
    places: dict[str, int] = {}
    table = [-1 if value is None else places.setdefault(value, len(places)) for value in values]
    narrow = np.array([*table, -1], dtype=np.min_scalar_type(-len(places) - 2))
    return from_dictionary(narrow.take(codes), pa.array(list(places), type=pa.large_string()))


def from_dictionary(codes: Integers, dictionary: pa.Array) -> Text:
    """Text from positions in Arrow strings that are distinct and not null."""
    return _categorical(codes, pd.Index(_pandas_strings(dictionary), copy=False))


def _pandas_strings(values: pa.Array) -> Any:
    return pd.arrays.ArrowStringArray(values, dtype=_STRINGS)  # type: ignore[call-arg]


def _categorical(codes: Integers, categories: pd.Index) -> Text:
    dtype = _CATEGORIES_OF(categories, ordered=False)
    return pd.Categorical.from_codes(codes, dtype=dtype, validate=False)


def constant(value: str | None, length: int) -> Text:
    """The same text in every record."""
    codes = np.full(length, -(value is None), dtype=np.int8)
    return with_codes(_single(value), codes)


def with_codes(text: Text, codes: Integers) -> Text:
    """Other positions in the same dictionary."""
    return pd.Categorical.from_codes(codes, dtype=text.dtype, validate=False)


@lru_cache(maxsize=64)
def _single(value: str | None) -> Text:
    return encode(np.zeros(1, dtype=np.int8), [value])


def distinct(text: Text) -> list[str]:
    """The dictionary. After a selection it may hold values that no record has."""
    values = text.categories
    return list(remembered(values, distinct, lambda: pa.array(values.array).to_pylist()))


def strings(text: Text) -> pd.Series[str]:
    """An ordinary pandas series of strings."""
    values = pa.array(text.categories.array).take(pa.array(text.codes, mask=text.codes < 0))
    return pd.Series(_pandas_strings(values), dtype="str", copy=False)


def recode(text: Text, change: Callable[[str], str | None]) -> Text:
    """Apply a function to each distinct value. It returns None for a missing value."""
    before = distinct(text)
    after = [change(value) for value in before]
    return text if after == before else encode(text.codes, after)


def where(text: Text, test: Callable[[str], object]) -> Mask:
    """The records whose value passes a test. A missing value never does."""
    passed, codes = [code for code, value in enumerate(distinct(text)) if test(value)], text.codes
    # Most tests pass one value or none, and comparing is many times quicker than looking up.
    if len(passed) > _FEW:
        table = np.zeros(len(text.categories) + 1, dtype=bool)
        table[passed] = True
        return table.take(codes)
    found = np.zeros(len(codes), dtype=bool)
    for code in passed:
        found |= codes == code
    return found


def compact(text: Text) -> Text:
    """Drop the values that no record has from the dictionary."""
    used = np.zeros(len(text.categories) + 1, dtype=bool)
    used[text.codes] = True
    if used[:-1].all():
        return text
    table = np.cumsum(used, dtype=np.int32) - 1
    table[-1] = -1
    kept = pa.array(text.categories.array).filter(pa.array(used[:-1]))
    return from_dictionary(table.take(text.codes), kept)


def filled(text: Text, value: str) -> Text:
    """Put ``value`` in place of each missing value."""
    if text.codes.min(initial=0) >= 0:
        return text
    values = [*distinct(text), value]
    return encode(np.where(text.codes < 0, np.int32(len(values) - 1), text.codes), values)


def concatenate(parts: Iterable[Text]) -> Text:
    """One after the other, with one dictionary."""
    codes: list[Integers] = [np.empty(0, dtype=np.int32)]
    values: list[str] = []
    for part in parts:
        codes.append(np.where(part.codes < 0, -1, part.codes.astype(np.int32) + len(values)))
        values += distinct(part)
    return encode(np.concatenate(codes), values)


def groups(*parts: Text) -> Integers:
    """Number the distinct combinations from 0, as they appear. Missing equals missing."""
    return _renumbered(*_combined(parts))


def repeats(*parts: Text, among: Mask | None = None) -> Mask:
    """The records, within ``among``, whose combination another of them has too."""
    keys, _ = _combined(parts)
    counted = np.sort(keys if among is None else keys[among])
    several = counted[1:][counted[1:] == counted[:-1]]
    if not len(several):
        return np.zeros(len(keys), dtype=bool)
    found = pd.Series(keys, copy=False).isin(pd.unique(several)).to_numpy()
    return found.copy() if among is None else found & among


def _combined(parts: Sequence[Text]) -> tuple[Integers, int]:
    """One number for each combination, and a bound on them. Narrow ones are quicker to work on."""
    keys: Integers = np.zeros(len(parts[0]), dtype=np.int32)
    size = 1
    for part in parts:
        if (width := len(part.categories) + 1) == 1:
            continue
        if size * width >= 2**63:
            keys = _renumbered(keys, size)
            size = int(keys.max(initial=0)) + 1
        size *= width
        keys = keys.astype(np.int32 if size < 2**31 else np.int64, copy=False)
        keys *= width
        keys += part.codes
        keys += 1
    return keys, size


def _renumbered(keys: Integers, size: int) -> Integers:
    """Keys below ``size``, numbered from 0 as they appear."""
    changes = keys[1:] != keys[:-1]
    # Records mostly come in order, and then each run of equal keys is looked up once.
    if len(keys) > _MANY and 4 * np.count_nonzero(changes) < len(keys):
        starts = np.append(0, np.flatnonzero(changes) + 1)
        return np.repeat(_renumbered(keys[starts], size), np.diff(starts, append=len(keys)))
    if size > _TABLE * len(keys):
        return pd.factorize(keys)[0].astype(np.int64, copy=False)
    # A table is quicker than hashing. It holds the position of each key's first record.
    at, positions = keys.astype(np.intp, copy=False), np.arange(len(keys), dtype=np.int32)
    table = np.full(size, len(keys), dtype=np.int32)
    table[at[::-1]] = positions[::-1]
    if 8 * size < len(keys):
        return np.argsort(np.argsort(table)).astype(np.int64, copy=False).take(at)
    first = table.take(at)
    return np.asarray((np.cumsum(first == positions, dtype=np.int64) - 1).take(first))


def first_of_each(group: Integers) -> Integers:
    """The position of the first record of each group that ``groups`` numbered."""
    first = np.empty(int(group.max(initial=-1)) + 1, dtype=np.intp)
    first[group[::-1]] = np.arange(len(group))[::-1]
    return first
