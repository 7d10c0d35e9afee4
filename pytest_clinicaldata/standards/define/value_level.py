"""Value-level metadata: a schema that holds for the records that a where clause selects."""

import operator
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pandera.pandas as pa

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import CannotRunError, Check, Findings, Note
from pytest_clinicaldata.model.scope import Blanks, Scope
from pytest_clinicaldata.readers.numbers import parse_numbers
from pytest_clinicaldata.rules.schemas import schema_checks
from pytest_clinicaldata.standards.define.definitions import Clause, Comparison, ValueLevel
from pytest_clinicaldata.standards.define.delivery import as_defined_text
from pytest_clinicaldata.standards.define.schemas import item_column
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

_ORDER = {"LT": operator.lt, "LE": operator.le, "GT": operator.gt, "GE": operator.ge}
_SIGNS = {"EQ": "=", "NE": "<>", "IN": "in", "NOTIN": "not in"}
_SIGNS |= {"LT": "<", "LE": "<=", "GT": ">", "GE": ">="}


def value_level_check(level: ValueLevel) -> Check | None:
    """One check of all that is required under one condition. None if nothing is."""
    constraints = {name: _constraints(level, name) for name in level.variables}
    variable = level.variables[0]
    if not constraints[variable]:
        return None

    def faults(data: Dataset, name: str) -> Iterator[Findings]:
        for constraint in constraints[name]:
            yield from (part for part in constraint.evaluate(data) if isinstance(part, Findings))

    def logic(data: Dataset, study: Study) -> Iterator[Findings | Note]:
        selected = data.take(selected_by(level.clauses, data, study))
        yield Note(records=len(selected))
        # Where it is unclear which variable is meant, only a record that fails in each is wrong.
        for other in selected.existing(*level.variables[1:]):
            failing = [row for part in faults(selected, other) for row in part.table["row"]]
            selected = selected.take(np.isin(selected.rows, failing))
        yield from faults(selected, variable)

    condition = " or ".join(" and ".join(map(_words, clause)) for clause in level.clauses)
    values = "_".join(f"{c.comparator}_{c.values[0]}".removeprefix("EQ_") for c in level.clauses[0])
    return Check(
        f"{variable}_where_{re.sub(r'[^A-Za-z0-9]+', '_', values)[:40].strip('_')}",
        "",
        f"{variable} must be as defined where {condition}",
        logic,
        scope=Scope(needs=(variable,), optional=True),
        blanks=Blanks(judged=(variable,)),
        condition=condition,
    )


def _constraints(level: ValueLevel, name: str) -> list[Check]:
    column = item_column(level.item)
    column.required = False
    return list(schema_checks(pa.DataFrameSchema({name: column}), dataset="*"))


def _words(comparison: Comparison) -> str:
    values = [f"'{value}'" for value in comparison.values]
    several = comparison.comparator in ("IN", "NOTIN")
    listed = f"({', '.join(values)})" if several else " or ".join(values)
    return f"{comparison.variable} {_SIGNS[comparison.comparator]} {listed}"


def selected_by(clauses: Sequence[Clause], data: Dataset, study: Study) -> Mask:
    """The records that meet all the comparisons of any one clause."""
    met = [
        np.all([_meets(each, _column(each, data, study)) for each in clause], axis=0)
        for clause in clauses
    ]
    return np.asarray(np.any(met, axis=0))


def _column(comparison: Comparison, data: Dataset, study: Study) -> Column:
    """A clause may be about the subject, such as a unit that depends on the country."""
    name = comparison.variable

    def of(dataset: Dataset) -> Column:
        column = dataset[name]
        return column if comparison.numeric else as_defined_text(dataset, name) or column

    if name in data:
        return of(data)
    for dm in (*study.domain("DM", "USUBJID", name), *study.domain("ADSL", "USUBJID", name)):
        column = of(dm)
        values = pd.Series(column.numbers) if comparison.numeric else arrays.strings(column.text)
        by_subject = values.set_axis(pd.Index(dm["USUBJID"].series()))
        return data.per_subject(by_subject[~by_subject.index.duplicated()])
    raise CannotRunError(f"The where clause needs {name}, which {data.name} does not have.")


def _meets(comparison: Comparison, column: Column) -> Mask:
    """A CheckValue has the type of its variable's definition, whatever the values look like."""
    numbers = parse_numbers(comparison.values, ".")
    if compare := _ORDER.get(comparison.comparator):
        if comparison.numeric and not np.isnan(numbers[0]):
            return np.asarray(compare(column.numbers, numbers[0]))
        return arrays.where(column.text, lambda text: compare(text, comparison.values[0]))
    equal = arrays.where(column.text, set(comparison.values).__contains__)
    if comparison.numeric or isinstance(column.values, np.ndarray):
        equal |= np.isin(column.numbers, numbers)
    if "" in comparison.values:
        equal |= column.missing
    return equal if comparison.comparator in ("EQ", "IN") else ~equal
