"""Forms that hold several tests in one record, turned into one record a test."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.datasets import RESULTS
from pytest_clinicaldata.tables.column import Column, make_column
from pytest_clinicaldata.tables.dataset import Dataset
from pytest_clinicaldata.tables.standard import standard_kind

TestColumns = Mapping[str, Mapping[str, Column]]
"""For each test code, the variables that are mapped for it alone."""


def by_test(form: Dataset, tests: TestColumns) -> Dataset:
    """One record for each test that has a result or a status, in the order of the source."""
    kept = [np.flatnonzero(_was_recorded(columns)) for columns in tests.values()]
    positions = np.concatenate(kept)
    order = np.argsort(positions, kind="stable")
    test = np.repeat(np.arange(len(tests)), [len(each) for each in kept])[order]
    dataset = form.take(positions[order])

    def stacked(name: str) -> Column:
        whole = [columns.get(name, form.get(name)) for columns in tests.values()]
        parts = [column.take(at) for column, at in zip(whole, kept, strict=True)]
        rejected = np.concatenate(
            [np.zeros(len(p), dtype=bool) if p.rejected is None else p.rejected for p in parts]
        )[order]
        kinds = {column.kind for column in whole if column.present.any()}
        column = make_column(
            name,
            arrays.concatenate(arrays.compact(part.text) for part in parts)[order],
            standard_kind(name, form.domain) or (kinds.pop() if len(kinds) == 1 else "text"),
            decimal=form.table.decimal,
            sources=tuple(dict.fromkeys(source for part in parts for source in part.sources)),
            rejected=rejected if rejected.any() else None,
            problem=" or ".join(dict.fromkeys(part.problem for part in parts if part.problem)),
            origin=form.origin,
        )
        sources = arrays.encode(test, ["/".join(part.sources) or None for part in parts])
        return replace(column, record_sources=sources)

    names = dict.fromkeys(name for columns in tests.values() for name in columns)
    code = f"{form.domain}TESTCD"
    added = {code: Column(code, arrays.encode(test, list(tests)))}
    added |= {name: stacked(name) for name in names}
    keys = form.keys or (("USUBJID", "--SEQ") if "--SEQ" in form and "USUBJID" in form else ())
    return replace(
        dataset,
        mapped={**dataset.mapped, **added},
        keys=(*keys, code) if keys and code not in map(str.upper, keys) else keys,
        filtered=form.filtered + len(form) - len(np.unique(positions)),
        by_test=True,
    )


def _was_recorded(columns: Mapping[str, Column]) -> Mask:
    telling = (column for name, column in columns.items() if name[2:] in (*RESULTS, "STAT"))
    return np.asarray(np.logical_or.reduce([column.present for column in telling]))
