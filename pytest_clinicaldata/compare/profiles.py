"""The values of each variable in two transfers, side by side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats
from pytest_clinicaldata.compare.structure import fate
from pytest_clinicaldata.compare.transfer_pair import SUBJECT_NAMES, Versions, letters
from pytest_clinicaldata.compare.values import significant, spell_alike, tally
from pytest_clinicaldata.model.findings import BLANK
from pytest_clinicaldata.phrases import counted
from pytest_clinicaldata.readers import Variable
from pytest_clinicaldata.study.transfer_names import natural_order
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

_STATISTICS = ("N", "Missing", "Mean", "SD", "Median", "Min", "Max")
_MOST_ONE_SIDED = 100
_GLANCE = 1000
_NO_RECORDS = [0.0, 0.0, *[np.nan] * 5]


def frequencies(both: Versions, max_values: int) -> pd.DataFrame:
    """How often each value occurs, for the variables that have few values in either transfer."""
    old, new = _unmapped(both)
    rows: list[tuple[object, ...]] = []
    for variable in _measured(both):
        columns = [each[variable.name] for each in (old, new) if variable.name in each]
        few = any(_has_few_values(column, max_values) for column in columns)
        if few and columns[-1].kind in ("text", "number"):
            counts = _value_counts(old, new, variable.name, max(max_values, _MOST_ONE_SIDED))
            rows += ((variable.name, variable.label, *row) for row in counts)
    titles = ["Variable", "Label", "Value", "Earlier", "Now", "Change"]
    return pd.DataFrame(rows, columns=[*titles, "Earlier %", "Now %", "Seen"])


def _value_counts(old: Dataset, new: Dataset, name: str, most: int) -> Iterator[tuple[object, ...]]:
    """Of the values on one side only, all but the ``most`` frequent make one row."""
    if status := fate(name in old, name in new):
        texts = [
            each[name].text if name in each else arrays.constant(None, 0) for each in (old, new)
        ]
    else:
        texts = [side.text for side in spell_alike(old, new, (name, name))]
    values = list({**tally(texts[0]), **tally(texts[1])})
    before, now = (
        np.array([np.count_nonzero(text.codes < 0), *(tally(text).get(each, 0) for each in values)])
        for text in texts
    )
    values.insert(0, BLANK)

    def row(value: str, earlier: int, present: int) -> tuple[object, ...]:
        seen = "" if earlier and present else "earlier only" if earlier else "now only"
        shares = _share(earlier, len(texts[0])), _share(present, len(texts[1]))
        return value, earlier, present, present - earlier, *shares, status or seen

    listed, rest = before + now > 0, []
    for own, other in ((before, now), (now, before)):
        alone = np.flatnonzero((own > 0) & (other == 0))
        if len(rare := alone[np.argsort(-own[alone], kind="stable")][most:]):
            listed[rare] = False
            more = f"({counted(len(rare), 'other value')})"
            rest.append(row(more, int(before[rare].sum()), int(now[rare].sum())))
    at = sorted(np.flatnonzero(listed), key=lambda i: natural_order(values[i]) if i else [])
    yield from (row(values[i], int(before[i]), int(now[i])) for i in at)
    yield from rest


def _share(count: int, of: int) -> float:
    return round(100 * count / of, 1) if of else np.nan


def statistics(both: Versions) -> pd.DataFrame:
    """N, missing, mean, SD, median and range of the numeric variables, and of results by test."""
    old, new = _unmapped(both)
    described, numbers = [], []
    for variable in _measured(both):
        name = variable.name
        having = [each for each in (old, new) if name in each]
        if not any(each[name].kind == "number" for each in having):
            continue
        by = _test_variable(name.upper())
        by = by if by and all(by in each for each in having) else None
        before, now = (
            _summaries(each[name], each[by] if by else None) if name in each else {}
            for each in (old, new)
        )
        for test in sorted({*before, *now}):
            pair = before.get(test, _NO_RECORDS), now.get(test, _NO_RECORDS)
            if pair[0][0] or pair[1][0]:
                described.append((name, variable.label, test, fate(name in old, name in new)))
                numbers.append(np.column_stack(pair).ravel())
    titles = [f"{title} {time}" for title in _STATISTICS for time in ("earlier", "now")]
    table = pd.DataFrame(significant(np.reshape(numbers, (-1, len(titles))), 6), columns=titles)
    names = pd.DataFrame(described, columns=["Variable", "Label", "Test", "Status"])
    return pd.concat([names, table], axis="columns")


def _summaries(column: Column, test: Column | None) -> dict[str, list[float]]:
    if test is None:
        return {"": _summary(column.numbers)}
    tests = arrays.filled(test.text, BLANK)
    ends = np.cumsum(np.bincount(tests.codes, minlength=len(tests.categories)))
    parts = np.split(column.numbers[np.argsort(tests.codes, kind="stable")], ends)[:-1]
    return dict(zip(arrays.distinct(tests), map(_summary, parts), strict=True))


def _summary(numbers: Floats) -> list[float]:
    values = numbers[~np.isnan(numbers)]
    counts = len(values), len(numbers) - len(values)
    if not len(values):
        return [*counts, *_NO_RECORDS[2:]]
    # Measured from the first value, so that a constant has no SD made of rounding errors.
    spread = (values - values[0]).std(ddof=1) if len(values) > 1 else np.nan
    least, most = values.min(), values.max()
    median = least if least == most else np.median(values)
    return [*counts, values.mean(), spread, median, least, most]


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


def _measured(both: Versions) -> list[Variable]:
    """The variables of either version, less those that identify the subject."""
    mapped = (name for each in (both.old, both.new) for name in each.get("USUBJID").sources)
    subjects = {*SUBJECT_NAMES, *map(letters, mapped)}
    variables = (both.old.variables | both.new.variables).values()
    return [each for each in variables if letters(each.name) not in subjects]


def _has_few_values(column: Column, most: int) -> bool:
    # A glance at some records settles most variables, and spares spelling all their numbers.
    values = column.values if isinstance(column.values, np.ndarray) else column.key.codes
    if len(pd.unique(values[:: len(column) // _GLANCE + 1])) > most + 1:
        return False
    return 0 < sum(map(bool, tally(column.key).values())) <= most
