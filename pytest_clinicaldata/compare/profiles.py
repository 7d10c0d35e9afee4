"""The values of each variable in two transfers, side by side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.checks.findings import BLANK
from pytest_clinicaldata.compare.transfers import SUBJECT_NAMES, Versions
from pytest_clinicaldata.compare.values import significant, spell_alike
from pytest_clinicaldata.study import Column, Dataset
from pytest_clinicaldata.study.transfers import natural_order

_STATISTICS = {
    "count": "N",
    "missing": "Missing",
    "mean": "Mean",
    "std": "SD",
    "median": "Median",
    "min": "Min",
    "max": "Max",
}
_TIMES = ("earlier", "now")


def frequencies(both: Versions, max_values: int) -> pd.DataFrame:
    """How often each value occurs, for the variables that have few values in both transfers."""
    old, new = _unmapped(both)
    rows = []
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
    tables = []
    for name in _measured(both):
        if "number" not in (old[name].kind, new[name].kind):
            continue
        by = _test_variable(name.upper())
        sides = [
            _summary(each[name], each[by] if by and by in old and by in new else None)
            for each in (old, new)
        ]
        table = pd.concat(dict(zip(_TIMES, sides, strict=True)), axis=1).sort_index()
        columns = {
            f"{title} {time}": significant(table[time, statistic].to_numpy(dtype=float), 6)
            for statistic, title in _STATISTICS.items()
            for time in _TIMES
        }
        label = new.variables[name.upper()].label
        summary = pd.DataFrame({"Variable": name, "Label": label, "Test": table.index, **columns})
        tables.append(summary[(summary["N earlier"] > 0) | (summary["N now"] > 0)])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _summary(column: Column, test: Column | None) -> pd.DataFrame:
    numbers = pd.Series(column.numbers)
    tests = arrays.constant("", len(column)) if test is None else arrays.filled(test.text, BLANK)
    table = numbers.groupby(tests, observed=True).agg(
        ["size", *(name for name in _STATISTICS if name != "missing")]
    )
    table.index = table.index.astype("str")
    return table.assign(missing=table["size"] - table["count"])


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
    subjects = {*SUBJECT_NAMES, *map(str.upper, both.new.get("USUBJID").sources)}
    return [name for name in both.common if name.upper() not in subjects]


def _distinct_count(column: Column) -> int:
    if isinstance(column.values, np.ndarray):
        return int(pd.Series(column.values).nunique())
    return len(arrays.compact(column.key).categories)
