"""The values of each variable in two transfers, side by side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats
from pytest_clinicaldata.compare.transfer_pair import SUBJECT_NAMES, Versions, letters
from pytest_clinicaldata.compare.values import significant, spell_alike
from pytest_clinicaldata.model.findings import BLANK
from pytest_clinicaldata.study.transfer_names import natural_order
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

_STATISTICS = ("N", "Missing", "Mean", "SD", "Median", "Min", "Max")
_NO_RECORDS = [0.0, 0.0, *[np.nan] * 5]


def frequencies(both: Versions, max_values: int) -> pd.DataFrame:
    """How often each value occurs, for the variables that have few values in both transfers."""
    old, new = _unmapped(both)
    rows: list[tuple[object, ...]] = []
    for name in _measured(both):
        sizes = [_distinct_count(dataset[name]) for dataset in (old, new)]
        if 0 < max(sizes) <= max_values and new[name].kind in ("text", "number"):
            rows += _value_counts(old, new, name)
    columns = ["Variable", "Label", "Value", "Earlier", "Now", "Change"]
    return pd.DataFrame(rows, columns=[*columns, "Earlier %", "Now %", "Seen"])


def _value_counts(old: Dataset, new: Dataset, name: str) -> Iterator[tuple[object, ...]]:
    spelled = spell_alike(old, new, (name, name))
    text = arrays.compact(arrays.concatenate(side.text for side in spelled))
    values = [BLANK, *arrays.distinct(text)]
    before, now = (
        np.bincount(codes + 1, minlength=len(values)).tolist()
        for codes in np.split(text.codes.astype(np.intp), [len(old)])
    )
    label = new.variables[name.upper()].label
    for i in sorted(range(len(values)), key=lambda i: natural_order(values[i]) if i else []):
        if before[i] or now[i]:
            seen = "" if before[i] and now[i] else "earlier only" if before[i] else "now only"
            shares = _share(before[i], len(old)), _share(now[i], len(new))
            yield name, label, values[i], before[i], now[i], now[i] - before[i], *shares, seen


def _share(count: int, of: int) -> float:
    return round(100 * count / of, 1) if of else np.nan


def statistics(both: Versions) -> pd.DataFrame:
    """N, missing, mean, SD, median and range of the numeric variables, and of results by test."""
    old, new = _unmapped(both)
    described, numbers = [], []
    for name in _measured(both):
        if "number" not in (old[name].kind, new[name].kind):
            continue
        by = _test_variable(name.upper())
        before, now = (
            _summaries(each[name], each[by] if by and by in old and by in new else None)
            for each in (old, new)
        )
        for test in sorted({*before, *now}):
            pair = before.get(test, _NO_RECORDS), now.get(test, _NO_RECORDS)
            if pair[0][0] or pair[1][0]:
                described.append((name, new.variables[name.upper()].label, test))
                numbers.append(np.column_stack(pair).ravel())
    titles = [f"{title} {time}" for title in _STATISTICS for time in ("earlier", "now")]
    table = pd.DataFrame(significant(np.reshape(numbers, (-1, len(titles))), 6), columns=titles)
    return pd.DataFrame(described, columns=["Variable", "Label", "Test"]).join(table)


def _summaries(column: Column, test: Column | None) -> dict[str, list[float]]:
    if test is None:
        return {"": _summary(column.numbers)}
    tests = arrays.filled(test.text, BLANK)
    ends = np.cumsum(np.bincount(tests.codes, minlength=len(tests.categories)))
    parts = np.split(column.numbers[np.argsort(tests.codes, kind="stable")], ends[:-1])
    return dict(zip(arrays.distinct(tests), map(_summary, parts), strict=True))


def _summary(numbers: Floats) -> list[float]:
    values = numbers[~np.isnan(numbers)]
    counts = len(values), len(numbers) - len(values)
    if not len(values):
        return [*counts, *_NO_RECORDS[2:]]
    # Measured from the first value, so that a constant has no SD made of rounding errors.
    spread = (values - values[0]).std(ddof=1) if len(values) > 1 else np.nan
    return [*counts, values.mean(), spread, np.median(values), values.min(), values.max()]


def _test_variable(name: str) -> str | None:
    """The mean of all laboratory results together would mean nothing."""
    if name in ("AVAL", "BASE", "CHG"):
        return "PARAMCD"
    results = ("STRESN", "STNRLO", "STNRHI")
    return f"{name[:-6]}TESTCD" if name.endswith(results) else None


def _unmapped(both: Versions) -> tuple[Dataset, Dataset]:
    """A mapped variable may hide a delivered one of the same name."""
    old, new = (replace(each, mapped={}) if each.mapped else each for each in both.as_delivered)
    return old, new


def _measured(both: Versions) -> list[str]:
    """The common variables, less those that identify the subject."""
    subjects = {*SUBJECT_NAMES, *map(letters, both.new.get("USUBJID").sources)}
    return [name for name in both.common if letters(name) not in subjects]


def _distinct_count(column: Column) -> int:
    if isinstance(column.values, np.ndarray):
        return int(pd.Series(column.values).nunique())
    return len(arrays.compact(column.key).categories)
