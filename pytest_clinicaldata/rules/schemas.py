"""Deriving one check from each constraint of a Pandera schema.

Constraints are evaluated one by one and never through ``schema.validate``, which the environment
can switch off and which stops a column's other checks at its first unreadable value.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera import dtypes
from pandera.backends.pandas.checks import PandasCheckBackend

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.checks import Check, Findings, Output, flag, flag_table
from pytest_clinicaldata.checks.findings import literal
from pytest_clinicaldata.config.section import Severity
from pytest_clinicaldata.errors import RuleError
from pytest_clinicaldata.rules.keys import key_words, repeated
from pytest_clinicaldata.study import Column, Dataset, Study

SPLIT = "may_be_in_another_dataset"
"""Column metadata: one dataset of the domain having the variable is enough."""


def schema_checks(
    schema: pa.DataFrameSchema | type[pa.DataFrameModel],
    *,
    domain: str | Sequence[str] = (),
    dataset: str | Sequence[str] = (),
    severity: Severity = "error",
    code: str | None = None,
    source: str = "Pandera schema",
) -> tuple[Check, ...]:
    """One check for each constraint of a schema, to run on a domain or on some datasets.

    Codes are ``CODE_VARIABLE_constraint``, where ``code`` defaults to the schema's name.
    """
    schema = schema if isinstance(schema, pa.DataFrameSchema) else schema.to_schema()
    domains = (domain,) if isinstance(domain, str) else tuple(domain)
    datasets = (dataset,) if isinstance(dataset, str) else tuple(dataset)
    if not domains and not datasets:
        raise RuleError('schema_checks needs domain="..." or dataset="...".')
    prefix = code or schema.name or (*datasets, *domains)[0].upper()
    _refuse_unsupported(schema, prefix)
    derived = [each for column in schema.columns.values() for each in _of_column(column)]
    checks = (
        replace(
            each,
            code=re.sub(r"\W+", "_", f"{prefix}_{each.code}").strip("_"),
            severity=severity if each.severity == "error" else each.severity,
            domains=tuple(each.upper() for each in domains),
            datasets=datasets,
            source=source,
        )
        for each in (*derived, *_of_frame(schema))
    )
    return (*numbered(checks), *filter(None, map(_declared, schema.checks)))


def numbered(checks: Iterable[Check]) -> list[Check]:
    """Tell apart checks that got the same code, by _2, _3 and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for each in checks:
        seen[each.code.upper()] += 1
        count = seen[each.code.upper()]
        distinct.append(each if count == 1 else replace(each, code=f"{each.code}_{count}"))
    return distinct


def _declared(constraint: pa.Check) -> Check | None:
    """The declaration behind a rule that the ``check`` decorator added to a schema."""
    declared = (constraint.statistics or {}).get("declared")
    return declared if isinstance(declared, Check) else None


def _refuse_unsupported(schema: pa.DataFrameSchema, name: str) -> None:
    columns = schema.columns.values()
    used = {
        "an index": schema.index is not None,
        "a dtype for the whole frame": schema.dtype is not None,
        "ordered=True": schema.ordered,
        "parsers": bool(schema.parsers) or any(column.parsers for column in columns),
        "regex column names": any(column.regex for column in columns),
    }
    for feature in (feature for feature, is_used in used.items() if is_used):
        raise RuleError(f"Schema {name} uses {feature}, which cannot be turned into a test.")


def _of_column(column: pa.Column) -> Iterator[Check]:
    name = str(column.name)

    def on_values(kind: str, title: str, logic: Callable[[Dataset], Output]) -> Check:
        # Where the variable is absent, the test of its presence is the one that fails.
        return Check(f"{name}_{kind}", "", title, logic, needs=(name,), optional=True)

    def required(data: Dataset) -> Findings:
        return flag(data, data[name].missing, f"{{{name}:name}} is missing.", about=[name])

    def unique(data: Dataset) -> Findings:
        return _repeats(data, [name], data[name].present)

    def typed(data: Dataset) -> Findings:
        fault = data[name].present & _typed(data[name], column).isna().to_numpy()
        delivered = data.variables.get(name.upper())
        if delivered and delivered.kind in ("date", "datetime", "time"):
            # The file stores it as a number, though it is read as ISO 8601 text.
            fault &= _type_name(column) not in ("a whole number", "a number")
        message = f'{{{name}:name}} "{{{name}}}" is not {_type_name(column)}.'
        return flag(data, fault, message, about=[name])

    if column.required:
        yield _presence(name, split=bool((column.metadata or {}).get(SPLIT)))
    if not column.nullable:
        yield on_values("required", f"{name} has a value", required)
    if column.unique:
        yield on_values("unique", f"{name} is unique", unique)
    if _type_name(column) not in (None, "text"):
        yield on_values("type", f"{name} is {_type_name(column)}", typed)
    for constraint in column.checks:
        title = constraint.title or f"{name} satisfies {_requirement(constraint)}"
        title = re.sub("^The value ", lambda _: f"{name} ", title)
        derived = on_values(_short_name(constraint), title, _column_logic(column, constraint))
        yield _described(derived, constraint)


def _presence(name: str, split: bool) -> Check:
    def present(data: Dataset, study: Study) -> Findings:
        holders = study.names_in(data.domain) if split else [data.name]
        absent = [] if any(study.has(each, name) for each in holders) else [name]
        message = (
            "The required variable {Variable} is absent. If it has another name, map it under "
            f"[datasets.{literal(data.name)}.columns] in study.toml."
        )
        return flag_table(pd.DataFrame({"Variable": absent}), message, about=["Variable"])

    title = f"The variable {name} exists"
    return Check(f"{name}_present", "", title, present, once=split, variables=(name,))


def _column_logic(column: pa.Column, constraint: pa.Check) -> Callable[[Dataset], Findings]:
    name = str(column.name)
    breach = constraint.description or f"does not satisfy {_requirement(constraint)}"

    def logic(data: Dataset) -> Findings:
        values = _typed(data[name], column)
        if constraint.groupby is None:
            outcome = _evaluate(constraint, values)
        else:
            outcome = constraint(data.frame().assign(**{name: values}), name)
        fault = _failures(outcome.check_output, len(data))
        if fault is None:
            return _whole_dataset(f"{name} {breach}")
        if (rejected := data[name].rejected) is not None:
            fault = fault & ~rejected
        message = f'{{{name}:name}} "{{{name}}}" {literal(breach)}.'
        return flag(data, fault, message, about=[name])

    return logic


def _evaluate(constraint: pa.Check, values: pd.Series[Any]) -> Any:
    """Calling a check loads all of Pandera's back ends, which only its built-in checks need."""
    if constraint.is_builtin_check(constraint.name or ""):
        return constraint(values)
    return PandasCheckBackend(constraint)(values)


def _of_frame(schema: pa.DataFrameSchema) -> Iterator[Check]:
    names = [str(name) for name in schema.columns]

    def unique_in(key: list[str]) -> Check:
        def unique(data: Dataset) -> Findings:
            return _repeats(data, key)

        title = f"{', '.join(key)} identify a record"
        return Check("unique", "", title, unique, variables=tuple(key))

    def strict(data: Dataset) -> Findings:
        allowed = {name.upper() for name in names}
        allowed |= {s.upper() for name in data.existing(*names) for s in data[name].sources}
        extra = [v.name for name, v in data.variables.items() if name not in allowed]
        message = "The variable {Variable} is not in the schema."
        return flag_table(pd.DataFrame({"Variable": extra}), message, about=["Variable"])

    def satisfies(constraint: pa.Check) -> Check:
        requirement = _requirement(constraint)

        def logic(data: Dataset) -> Findings:
            typed = {n: _typed(data[n], schema.columns[n]) for n in data.existing(*names)}
            fault = _failures(constraint(data.frame().assign(**typed)).check_output, len(data))
            if fault is None:
                return _whole_dataset(f"The dataset does not satisfy {requirement}")
            message = f"The record does not satisfy {literal(requirement)}."
            return flag(data, fault, message, about=names)

        derived = Check(_short_name(constraint), "", constraint.title or requirement, logic)
        return _described(derived, constraint)

    if keys := schema.unique:
        nested = not all(isinstance(name, str) for name in keys)
        yield from (unique_in(list(key)) for key in (keys if nested else [keys]))
    if schema.strict is True:
        yield Check("strict", "", "There are no variables beyond the schema", strict)
    yield from (satisfies(each) for each in schema.checks if _declared(each) is None)


def _described(derived: Check, constraint: pa.Check) -> Check:
    severity: Severity = "warning" if constraint.raise_warning else "error"
    return replace(derived, severity=severity, condition=constraint.error or "")


def _short_name(constraint: pa.Check) -> str:
    return "check" if constraint.name in (None, "<lambda>") else str(constraint.name)


def _requirement(constraint: pa.Check) -> str:
    return constraint.error or constraint.title or _short_name(constraint)


def _type_name(column: pa.Column) -> str | None:
    kinds = {
        "a whole number": dtypes.is_int,
        "a number": dtypes.is_float,
        "a full date": dtypes.is_datetime,
        "true or false": dtypes.is_bool,
    }
    if column.dtype is None:
        return None
    return next((kind for kind, is_kind in kinds.items() if is_kind(column.dtype)), "text")


def _typed(values: Column, column: pa.Column) -> pd.Series[Any]:
    """The values as the schema types them. One that does not fit becomes missing."""
    match _type_name(column):
        case "text":
            return arrays.strings(values.text)
        case "a number":
            return pd.Series(values.numbers, copy=True)
        case "a whole number":
            return pd.Series(values.numbers).where(values.numbers % 1 == 0)
        case "a full date":
            seconds = np.where(values.dates.complete, values.dates.first, np.nan)
            return pd.Series(pd.to_datetime(seconds, unit="s"))
        case "true or false":
            true, false = values.among("TRUE", "1"), values.among("FALSE", "0")
            return pd.Series(true, dtype="boolean").where(true | false)
    return values.series()


def _failures(output: Any, length: int) -> Mask | None:
    """The records that fail a Pandera check. None if it fails and does not say where."""
    if isinstance(output, pd.DataFrame):
        output = output.all(axis="columns")
    if bool(np.all(output)):
        return np.zeros(length, dtype=bool)
    records = pd.RangeIndex(length)
    if not isinstance(output, pd.Series) or any(output.index.names):
        return None
    if not output.index.is_unique or not output.index.isin(records).all():
        return None
    return ~output.astype(bool).reindex(records, fill_value=True).to_numpy()


def _whole_dataset(requirement: str) -> Findings:
    frame = pd.DataFrame({"Requirement": [requirement]})
    return flag_table(frame, "{Requirement}.", about=["Requirement"])


def _repeats(data: Dataset, key: list[str], among: Mask | None = None) -> Findings:
    message = f"More than one record has {key_words(key)}."
    return flag(data, repeated(data, key, among), message, about=key)
