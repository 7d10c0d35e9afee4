"""The checks that a study's [[rules]] declare."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from pytest_clinicaldata.conditions import evaluate, variables_in
from pytest_clinicaldata.config.rules import KINDS, RELATING, Rule
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import RuleError
from pytest_clinicaldata.mapping.names import matching
from pytest_clinicaldata.model import Check, Note, Scope, flag
from pytest_clinicaldata.model.declaration import Part, Preset
from pytest_clinicaldata.rules import across, listings, records, values
from pytest_clinicaldata.rules.description import describe
from pytest_clinicaldata.rules.scope import Selection
from pytest_clinicaldata.rules.slips import refuse_slips
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset

_LOGIC: dict[str, Callable[[Selection], Iterator[Part]]] = {
    "required": values.required,
    "allowed": values.allowed,
    "range": values.in_range,
    "non_negative": values.non_negative,
    "pattern": values.pattern,
    "outliers": values.outliers,
    "unique": records.unique,
    "all_or_none": records.all_or_none,
    "date_order": records.date_order,
    "one_to_one": records.one_to_one,
    "require": records.require,
    "forbid": records.forbid,
    "exists_in": across.exists_in,
    "compare": across.compare,
    "present": across.present,
    "frequencies": listings.frequencies,
    "statistics": listings.statistics,
    "listing": listings.listing,
}


def rule_checks(study: Study) -> list[Check]:
    """One check for each rule."""
    return [rule_check(rule) for rule in study.config.rules]


def rule_check(rule: Rule) -> Check:
    """A rule as a check."""
    condition, keys = describe(rule), KINDS[rule.kind]
    by_name = rule.kind == "present"
    return Check(
        rule.code,
        rule.kind,
        " ".join(rule.title.split()) or condition,
        partial(_apply_by_name if by_name else _apply, rule),
        rule.severity if keys.finds else "info",
        f"A finding is {keys.finds}." if keys.finds else f"It lists {keys.lists}.",
        variables=_variables(rule),
        condition=condition,
        source=rule.source,
        scope=Scope(
            datasets=rule.dataset,
            applies=partial(_is_meant, rule),
            targets=partial(dataset_names, rule) if by_name else None,
        ),
        preset=Preset(rule.enabled, rule.reason, rule.note),
    )


def dataset_names(rule: Rule, study: Study) -> list[str]:
    """The datasets of a rule. A name or glob that matches none stands for itself."""
    found = (across.matching(pattern, study) or [pattern.lower()] for pattern in rule.dataset)
    return sorted({name for names in found for name in names if _is_meant(rule, study, name)})


def _is_meant(rule: Rule, study: Study, name: str) -> bool:
    """With dataset = "*" and other = "dm", nobody means DM to be looked up in itself."""
    if not rule.other or across.matching(rule.other, study) != [name]:
        return True
    return any(across.matching(pattern, study) == [name] for pattern in rule.dataset)


def _apply(rule: Rule, dataset: Dataset, study: Study) -> Iterator[Part]:
    try:
        yield from _parts(_spelled_out(rule, dataset), dataset, study)
    except RuleError as error:
        if rule.source == FILE_NAME:
            raise
        raise RuleError(f"{error} ({rule.source})") from None


def _spelled_out(rule: Rule, dataset: Dataset) -> Rule:
    """The rule with each pattern among its columns replaced by the variables that match."""
    names: dict[str, str] = {}
    for each in rule.columns:
        found = [each] if each in dataset or "*" not in each else matching(each, dataset.names)
        if not found and rule.kind != "present":
            raise RuleError(f"no variable of {dataset.name} matches {each}.")
        # A delivered variable that is mapped has two names, and must not be reported twice.
        sources = {
            s.upper()
            for name in found
            if name in dataset
            for s in dataset[name].sources
            if s.upper() != name.upper()
        }
        names |= {name.upper(): name for name in found or [each] if name.upper() not in sources}
    if tuple(names.values()) == rule.columns:
        return rule
    if len(names) < 2 and rule.kind in RELATING:
        raise RuleError(f"{', '.join(rule.columns)} matches one variable, so the rule cannot fail.")
    return rule.model_copy(update={"columns": tuple(names.values())})


def _parts(rule: Rule, dataset: Dataset, study: Study) -> Iterator[Part]:
    for name in rule.show:
        # An unknown name is an error even on the day that there is no finding to show it in.
        dataset[name]
    yield Note(needs=_needed_values(rule))
    if not rule.where.strip():
        yield from _LOGIC[rule.kind](
            Selection(rule, dataset, study, np.ones(len(dataset), dtype=bool))
        )
        return
    where = evaluate(dataset, rule.where, study)
    if not where.true.any():
        refuse_slips(dataset, rule.where)
    yield from _LOGIC[rule.kind](Selection(rule, dataset, study, where.true, where.variables))
    yield flag(dataset, np.zeros(len(dataset), dtype=bool), "", undecided=where.undecided)
    yield from map(Note, where.remarks)
    if rule.kind != "forbid":
        selected = int(where.true.sum())
        empty = f"The filter selects no records: {dataset.name} has {len(dataset):,}."
        yield Note("" if selected else empty, selected, among=where.true)


def _needed_values(rule: Rule) -> list[str]:
    """The other kinds judge a blank themselves."""
    if rule.kind in ("allowed", "range", "non_negative", "pattern", "outliers"):
        return ["|".join(rule.columns)]
    if rule.kind in ("date_order", "one_to_one"):
        # Any two values can be compared, so a record needs one besides each.
        columns = rule.columns
        return ["|".join(other for other in columns if other != name) for name in columns]
    return []


def _apply_by_name(rule: Rule, name: str, study: Study) -> Iterator[Part]:
    if name in study and study.entries[name].sources:
        dataset = study.dataset(name)
        yield Note(records=len(dataset))
        yield from _apply(rule, dataset, study)
    else:
        yield across.absent_dataset(name, study)


def _variables(rule: Rule) -> tuple[str, ...]:
    names = [*rule.on, *rule.columns, *rule.pair, *rule.by]
    for condition in filter(None, (rule.condition, rule.where)):
        # A malformed condition is an error of the rule's own test, and stops no other.
        with suppress(RuleError):
            names += (name for name in variables_in(condition) if name not in map(str.upper, names))
    return tuple(names)
