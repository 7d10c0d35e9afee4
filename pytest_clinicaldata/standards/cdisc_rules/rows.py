"""The rows that a rule is evaluated on. A variable is fetched only if the rule asks for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Text
from pytest_clinicaldata.model.declaration import NotApplicableError
from pytest_clinicaldata.standards.cdisc_rules.domains import Domain, domains, parts_of
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables import Column, Dataset
from pytest_clinicaldata.tables.column import as_text

Source = Callable[[str], Column | None]


@dataclass(frozen=True)
class Members:
    """A list that an operation made. With ``groups``, each row has the part of it in its group."""

    values: Text
    groups: tuple[Integers, Integers] | None = None
    """The group of each row, and of each value."""


@dataclass
class Rows:
    domain: Domain
    record: Integers
    """For each row, the position of its record among the domain's. A join may repeat one."""
    sources: list[Source]
    """The first that has a variable gives it."""
    made: dict[str, Column | Members] = field(default_factory=dict)
    """The results of operations."""
    _fetched: dict[str, Column | None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.record)

    def get(self, name: str) -> Column | None:
        if isinstance(made := self.made.get(name), Column):
            return made
        name = self.domain.spelled(name)
        if name not in self._fetched:
            found = (source(name) for source in self.sources)
            self._fetched[name] = next((each for each in found if each is not None), None)
        return self._fetched[name]

    def __getitem__(self, name: str) -> Column:
        if (column := self.get(name)) is None:
            raise NotApplicableError(f"{self.domain.code} has no {self.domain.spelled(name)}.")
        return column

    def groups(self, names: Sequence[str]) -> Integers:
        """Absent variables are left out, and missing equals missing."""
        columns = (column for name in names if (column := self.get(name)) is not None)
        return arrays.groups(arrays.constant(None, len(self)), *(each.key for each in columns))

    def joined(self, at: Integers, other: Source) -> Rows:
        """Some rows, each perhaps several times, with further variables."""
        return Rows(self.domain, self.record[at], [taken(self.get, at), other])


def spread(column: Column, at: Integers) -> Column:
    """The values at some positions. At -1 they are missing."""
    if isinstance(values := column.values, np.ndarray):
        return Column(column.name, np.append(values, np.nan)[at], column.kind)
    text = values.take(at, allow_fill=True)
    return Column(column.name, text, column.kind, decimal=column.decimal)


def taken(source: Source, at: Integers) -> Source:
    return lambda name: None if (column := source(name)) is None else spread(column, at)


def stacked(datasets: Sequence[Dataset], name: str) -> Column | None:
    """One variable of several datasets, one after the other."""
    having = [data[name] for data in datasets if name in data]
    if not having:
        return None
    if len(datasets) == 1:
        return having[0]
    parts = [data.get(name) for data in datasets]
    if all(column.kind == "number" for column in having):
        return Column(name, np.concatenate([part.numbers for part in parts]), "number")
    return Column(name, arrays.concatenate(part.text for part in parts))


def records_of(study: Study, code: str) -> Rows:
    """The records of a domain's datasets, one after the other."""
    if not (names := parts_of(study, code)):
        raise NotApplicableError(f"The study has no {code} dataset.")
    datasets = list(map(study.dataset, names))
    record = np.arange(sum(map(len, datasets)))
    return Rows(domains(study)[names[0]], record, [lambda name: stacked(datasets, name)])


def constant(value: object, length: int) -> Column:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Column("", np.full(length, float(value)), "number")
    return Column("", arrays.constant(None if value in (None, "") else str(value), length))


def described(domain: Domain, length: int, **columns: Sequence[Any]) -> Rows:
    """Rows that are not records, such as one for each variable."""

    def column(name: str) -> Column | None:
        if name not in columns:
            return None
        values = pd.Series(columns[name]).replace("", None)
        if values.dtype.kind in "if":
            return Column(name, values.to_numpy(dtype=float), "number")
        return Column(name, as_text(values))

    return Rows(domain, np.arange(length), [column])


def shared_groups(left: Sequence[Column], right: Sequence[Column]) -> tuple[Integers, Integers]:
    """One number for each combination of values, on either side."""
    return arrays.shared_groups((each.key for each in left), (each.key for each in right))


def matches(left: Integers, right: Integers, keep: bool = False) -> tuple[Integers, Integers]:
    """The positions of each pair with the same group. With ``keep``, -1 stands for no partner."""
    pairs = pd.DataFrame({"group": left, "left": np.arange(len(left))}).merge(
        pd.DataFrame({"group": right, "right": np.arange(len(right))}),
        how="left" if keep else "inner",
    )
    return pairs["left"].to_numpy(), pairs["right"].fillna(-1).to_numpy(dtype=np.intp)


def partners(left: Integers, right: Integers) -> Integers:
    """For each on the left, the position of the first on the right with its group, or -1."""
    first = np.full(int(max(left.max(initial=0), right.max(initial=0))) + 1, -1)
    first[right[::-1]] = np.arange(len(right))[::-1]
    return first[left]
