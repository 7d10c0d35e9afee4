"""Operations: the variables that a rule derives before its condition is evaluated."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask
from pytest_clinicaldata.standards.cdisc_rules.domains import domains
from pytest_clinicaldata.standards.cdisc_rules.rows import (
    Members,
    Rows,
    constant,
    partners,
    records_of,
    shared_groups,
    spread,
)
from pytest_clinicaldata.standards.cdisc_rules.rule_files import Operation
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.groups import lowest_of_each
from pytest_clinicaldata.tables import Column
from pytest_clinicaldata.tables.column import as_text

Derive = Callable[[Operation, Rows, Study, str], Column | Members]
"""It takes the operation, the rule's rows, the study and the name of the dataset under test."""


def _source(
    operation: Operation, rows: Rows, study: Study
) -> tuple[Rows, Mask, Integers, Integers]:
    """The records that it works on, those that its filter keeps, and the groups of both sides."""
    code = operation.domain.upper()
    source = records_of(study, rows.domain.code if not code or "--" in code else code)
    kept = np.ones(len(source), dtype=bool)
    for name, value in operation.filter.items():
        wanted = str(constant(value, 1).key[0])
        # A closing % stands for any further characters.
        pattern = re.escape(wanted.removesuffix("%")) + (".*" if wanted.endswith("%") else "")
        kept &= arrays.where(source[name].key, re.compile(pattern).fullmatch)
    sides = (
        [constant(None, len(each)), *(each[name] for name in operation.group)]
        for each in (rows, source)
    )
    return source, kept, *shared_groups(*sides)


def _listed(names: Iterable[str]) -> Members:
    return Members(as_text(list(names)))


def _distinct(operation: Operation, rows: Rows, study: Study, _: str) -> Members:
    if operation.value_is_reference:
        return _referred_to(rows, study)
    source, kept, own, theirs = _source(operation, rows, study)
    column = source[operation.name]
    kept &= column.present
    return Members(column.key[kept], (own, theirs[kept]) if operation.group else None)


def _referred_to(rows: Rows, study: Study) -> Members:
    """The variables of each row's parent domain."""
    parent = rows["RDOMAIN"].text
    codes = {code: number for number, code in enumerate(arrays.distinct(parent))}
    pairs = [
        (codes[domain.code], variable)
        for dataset, domain in domains(study).items()
        if domain.code in codes
        for variable in study.variables(dataset)
    ]
    group = np.array([number for number, _ in pairs], dtype=np.intp)
    return Members(as_text([variable for _, variable in pairs]), (parent.codes, group))


def _record_count(operation: Operation, rows: Rows, study: Study, __: str) -> Column:
    _, kept, own, theirs = _source(operation, rows, study)
    counts = np.bincount(theirs[kept], minlength=len(own) + len(theirs))
    return Column(operation.id, counts[own].astype(float), "number")


def _extreme(operation: Operation, rows: Rows, study: Study, _: str) -> Column:
    source, kept, own, theirs = _source(operation, rows, study)
    column = source[operation.name]
    rank = column.dates.first if operation.operator.endswith("date") else column.numbers
    best = lowest_of_each(
        theirs, kept & ~np.isnan(rank), rank if "min" in operation.operator else -rank
    )
    return spread(column, np.append(best, -1)[partners(own, theirs[best])])


def _study_day(operation: Operation, rows: Rows, study: Study, _: str) -> Column:
    dm = records_of(study, "DM")
    at = partners(*shared_groups([rows["USUBJID"]], [dm["USUBJID"]]))
    date, start = rows[operation.name].dates, spread(dm["RFSTDTC"], at).dates
    days = np.where(date.complete & start.complete, date.first_day - start.first_day, np.nan)
    return Column(operation.id, days + (days >= 0), "number")


def _domains_with(operation: Operation, study: Study) -> set[str]:
    return {
        domain.code
        for name, domain in domains(study).items()
        if domain.spelled(operation.name) in study.variables(name)
    }


def _variable_exists(operation: Operation, rows: Rows, study: Study, _: str) -> Column:
    code = operation.domain.upper() or rows.domain.code
    return constant(code in _domains_with(operation, study), len(rows))


def dataset_metadata(study: Study, name: str) -> dict[str, object]:
    paths = {source.path for source in study.entries[name].sources}
    return {
        "dataset_name": name.upper(),
        "dataset_label": study.dataset(name).table.label,
        "dataset_location": ", ".join(sorted(path.name for path in paths)),
        "dataset_size": sum(path.stat().st_size for path in paths),
    }


OPERATIONS: dict[str, Derive] = {
    "distinct": _distinct,
    "record_count": _record_count,
    **dict.fromkeys(("min", "max", "min_date", "max_date"), _extreme),
    "dy": _study_day,
    "study_domains": lambda _, __, study, ___: _listed(d.code for d in domains(study).values()),
    "dataset_names": lambda _, __, study, ___: _listed(map(str.upper, domains(study))),
    "get_column_order_from_dataset": lambda _, __, study, name: _listed(study.dataset(name).names),
    "variable_count": lambda op, rows, study, _: constant(len(_domains_with(op, study)), len(rows)),
    "variable_exists": _variable_exists,
    "extract_metadata": lambda op, rows, study, name: constant(
        dataset_metadata(study, name)[op.name], len(rows)
    ),
}
