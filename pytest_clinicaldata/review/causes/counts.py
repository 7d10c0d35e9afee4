"""What reports say of each cause, and their order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask, Text
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.review.causes.batches import is_safety

_STATUSES = ("new", "open", "accepted")


def count_causes(results: Sequence[Result], cause: Integers, count: int) -> dict[str, Any]:
    """``cause`` numbers the cause of each finding of the results, one result after another."""
    result = np.repeat(np.arange(len(results)), [len(each.findings) for each in results])

    def column(name: str) -> Text:
        return arrays.concatenate(
            each.text(name) if name in each.findings else arrays.constant("", len(each.findings))
            for each in results
        )

    def total(selection: Mask) -> Integers:
        return np.bincount(cause[selection], minlength=count)

    status = column("status")
    has = {name: arrays.where(status, name.__eq__) for name in _STATUSES}
    table: dict[str, Any] = {"findings": np.bincount(cause, minlength=count)}
    table |= {name: total(selection) for name, selection in has.items()}
    stands = ~has["accepted"]

    errors = np.array([each.severity == "error" for each in results])[result]
    settled = table["findings"] == table["accepted"]
    error = total(errors & (stands | settled[cause])) > 0
    table["severity"] = _strings(error.astype(np.int8), ["warning", "error"])
    causes, tests = _pairs(cause, result, len(results))
    safety = np.array([is_safety(each) for each in results])[tests]
    table["safety"] = np.bincount(causes[safety], minlength=count) > 0
    table["checks"] = _listed(causes, tests, [each.check for each in results])
    table["datasets"] = _listed(causes, tests, [each.dataset for each in results])
    for name in ("subject", "site"):
        table[f"{name}s"], table[name] = _distinct(cause, column(name), count)

    query = column("query")
    waiting = [total(stands & arrays.where(query, s.__eq__)) > 0 for s in ("queried", "answered")]
    table["query"] = _strings(np.select(waiting, [0, 1], -1), ["queried", "answered"])
    asked = np.flatnonzero(stands & arrays.where(query, bool))
    oldest = np.full(count, np.nan)
    if len(asked):
        ages = pd.concat([each.findings.filter(["query_age"]) for each in results])["query_age"]
        np.fmax.at(oldest, cause[asked], ages.to_numpy(dtype=float, na_value=np.nan)[asked])
    table["query_age"] = pd.array(oldest, dtype="Int32")
    comment = column("comment")
    said = np.flatnonzero(arrays.where(comment, bool))[::-1]
    first = np.full(count, -1)
    first[cause[said]] = comment.codes[said]
    table["comment"] = _strings(first, arrays.distinct(comment))
    return table


def by_importance(causes: Mapping[str, Any]) -> Integers:
    """What is open comes first, then safety, errors and size. Equals keep their order."""
    standing = causes["findings"] - causes["accepted"]
    keys = (-standing, np.asarray(causes["severity"] != "error"), ~causes["safety"], standing == 0)
    return np.lexsort(keys)


def _pairs(cause: Integers, codes: Integers, width: int) -> tuple[Integers, Integers]:
    """The distinct pairs, in order of cause."""
    keys = cause.astype(np.int64) * width + codes
    # Neighbours are mostly alike, and dropping those is far quicker than sorting them.
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return np.divmod(arrays.unique(keys), width)


def _listed(causes: Integers, tests: Integers, names: Sequence[str]) -> Any:
    starts = np.flatnonzero(np.diff(causes, prepend=-1))
    ends = np.append(starts[1:], len(causes))
    listed = np.array(names, dtype=object)[tests[starts]]
    for number in np.flatnonzero(ends - starts > 1).tolist():
        own = tests[starts[number] : ends[number]].tolist()
        listed[number] = ", ".join(sorted({names[test] for test in own}))
    return pd.array(listed, dtype="str")


def _distinct(cause: Integers, text: Text, count: int) -> tuple[Integers, Any]:
    """How many values each cause has, and which if it is one."""
    known = arrays.where(text, bool)
    causes, codes = _pairs(cause[known], text.codes[known], len(text.categories) + 1)
    counts, only = np.bincount(causes, minlength=count), np.full(count, -1)
    only[causes] = codes
    only[counts != 1] = -1
    return counts, _strings(only, arrays.distinct(text))


def _strings(codes: Integers, values: list[str]) -> Any:
    """The code -1 gives an empty text."""
    return arrays.pandas_strings(
        arrays.arrow_strings(arrays.encode(codes % (len(values) + 1), [*values, ""]))
    )
