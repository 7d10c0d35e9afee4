"""Causes: the findings that one action by one owner would fix.

``patterns`` divides each test's findings by those ``across_subjects`` and ``within_subject``,
``links`` joins what several checks found of one value, and ``counts`` describes the outcome.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Text
from pytest_clinicaldata.arrays.frames import columns_of, frame_of, rows_of
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.review.causes import links
from pytest_clinicaldata.review.causes.batches import batches
from pytest_clinicaldata.review.causes.counts import by_importance, count_causes
from pytest_clinicaldata.review.causes.grouping import Grouping
from pytest_clinicaldata.review.causes.patterns import divide

COLUMNS = {
    **dict.fromkeys(("cause_id", "owner", "cause", "pattern", "severity"), "str"),
    "safety": "bool",
    **dict.fromkeys(("checks", "datasets"), "str"),
    **dict.fromkeys(("findings", "new", "open", "accepted", "subjects", "sites"), "int64"),
    **dict.fromkeys(("subject", "site", "query"), "str"),
    "query_age": "Int32",
    "comment": "str",
}
"""``subject`` and ``site`` are filled where a cause has just one."""


def no_causes() -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in COLUMNS.items()})


def find_causes(results: Sequence[Result]) -> tuple[list[Result], pd.DataFrame]:
    """The results with an owner and a cause for each finding, and the causes by importance.

    The codes of a finding's ``cause_id`` are its row among the causes.
    """
    found = [result for result in results if len(result.findings)]
    if not found:
        return list(results), no_causes()
    bounds = np.cumsum([0, *(len(result.findings) for result in found)]).tolist()
    groupings = [
        grouping
        for result, start in zip(found, bounds, strict=False)
        for batch in batches(result, start)
        for grouping in divide(batch)
    ]
    cause, causes = _joined(sorted(groupings, key=links.precedence), bounds[-1])
    table = {**columns_of(causes), **count_causes(found, cause, len(causes))}
    order = by_importance(table)
    causes = frame_of({name: table[name].take(order) for name in COLUMNS})
    cause = np.argsort(order).astype(np.int32)[cause]

    named = {name: _encoded(columns_of(causes)[name]) for name in ("owner", "cause_id", "cause")}
    placed = (
        _with(r, **{name: text.take(cause[a:b]) for name, text in named.items()})
        for r, a, b in zip(found, bounds, bounds[1:], strict=False)
    )
    return [next(placed) if len(result.findings) else result for result in results], causes


def _with(result: Result, **columns: Text) -> Result:
    """Only the findings of a check that has been reviewed come with the columns of queries."""
    own, length = dict(columns_of(result.findings)), len(result.findings)
    if "query" not in own:
        ages = pd.arrays.IntegerArray(np.zeros(length, dtype=np.int32), np.ones(length, dtype=bool))
        own |= {"query": arrays.constant("", length), "query_age": ages}
    return result.but(findings=frame_of(own | columns))


def _joined(groupings: Sequence[Grouping], length: int) -> tuple[Integers, pd.DataFrame]:
    """The number of each finding's cause, and the causes that have findings."""
    sizes = [len(each.ids) for each in groupings]
    of_grouping = np.repeat(np.arange(len(groupings)), sizes)
    columns = {
        "cause_id": pa.chunked_array([each.ids for each in groupings]),
        "cause": pa.chunked_array([each.sentences for each in groupings]),
        "owner": pa.array([each.owner for each in groupings]).take(of_grouping),
        "pattern": pa.array([each.pattern for each in groupings]).take(of_grouping),
    }
    causes = frame_of({name: arrays.pandas_strings(values) for name, values in columns.items()})
    same = pd.factorize(columns_of(causes)["cause_id"])[0]
    first = arrays.first_of_each(same)[same]
    cause: Integers = np.empty(length, dtype=np.intp)
    for grouping, start in zip(groupings, np.cumsum([0, *sizes]), strict=False):
        cause[grouping.batch.places] = first[start:][grouping.group]

    links.join_same_value(groupings, cause)
    links.join_derived(groupings, cause)
    numbers, dated = links.join_same_date(groupings, cause, len(causes))
    causes = pd.concat([causes, dated], ignore_index=True) if len(dated) else causes
    cause = numbers[cause]
    used = np.bincount(cause, minlength=len(causes)) > 0
    return (np.cumsum(used) - 1)[cause], rows_of(causes, used)


def _encoded(column: Any) -> Text:
    codes, values = pd.factorize(column)
    return arrays.from_dictionary(codes, pa.array(values))
