"""The kinds of rule that look at whole datasets: whether one is there, and what two share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pytest_clinicaldata.compare.datasets import compare_datasets
from pytest_clinicaldata.compare.findings import comparison_findings, comparison_note
from pytest_clinicaldata.compare.values import spell_alike
from pytest_clinicaldata.conditions import evaluate
from pytest_clinicaldata.errors import RuleError, suggest
from pytest_clinicaldata.model import Findings, Note, flag_table
from pytest_clinicaldata.model.declaration import Part
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.rules.keys import absent_from
from pytest_clinicaldata.rules.scope import Selection, in_words, stating
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset


def matching(pattern: str, study: Study) -> list[str]:
    """The datasets that a name, a glob or a domain means."""
    return study.names_like(pattern) or study.names_in(pattern.upper())


def exists_in(scope: Selection) -> Iterator[Part]:
    dataset, rule = scope.dataset, scope.rule
    pairs = [
        (own.strip(), (far or own).strip()) for own, _, far in (p.partition("=") for p in rule.on)
    ]
    key = [own for own, _ in pairs]
    names = matching(rule.other, scope.study) or [rule.other]
    absent = np.ones(len(dataset), dtype=bool)
    for name in names:
        other, notes = _other(scope, name)
        if other is dataset and all(own.upper() == far.upper() for own, far in pairs):
            raise RuleError(f"{name} is looked up in itself, so the rule cannot fail.")
        spelled = [spell_alike(dataset, other, pair) for pair in pairs]
        absent &= absent_from([own.text for own, _ in spelled], [far.text for _, far in spelled])
        yield from notes
    absent |= np.logical_and.reduce([dataset[name].missing for name in key])
    place = in_words(names, "or") + (f" where {rule.other_where}" if rule.other_where else "")
    yield scope.flag(absent, f"{stating(*key)}, which matches no record of {literal(place)}.", key)


def compare(scope: Selection) -> Iterator[Part]:
    rule = scope.rule
    other, notes = _other(scope, rule.other)
    if other is scope.dataset and not rule.where and "=" not in "".join(rule.pair + rule.columns):
        raise RuleError(f"{other.name} is compared with itself.")
    comparison = compare_datasets(
        scope.dataset.take(scope.among) if rule.where else scope.dataset,
        other,
        rule.on,
        rule.columns,
        pair=rule.pair,
        ignore=rule.ignore,
        tolerance=rule.tolerance,
        drop_repeated=rule.drop_repeated,
    )
    yield from comparison_findings(comparison, rule.show)
    yield from (comparison_note(comparison), *notes)


def present(scope: Selection) -> Iterator[Findings]:
    dataset, where = scope.dataset, scope.rule.where
    selection = f" where {where}" if where else ""
    if not scope.among.any():
        yield _lack("", f"{dataset.name} has no records{selection}.")
    for name in scope.rule.columns:
        if name not in dataset:
            advice = suggest(name, dataset.names)
            yield _lack(name, f"{dataset.name} has no variable {name}.{advice}")
        elif scope.among.any() and not (dataset[name].present & scope.among).any():
            source = dataset[name].source_name
            yield _lack(name, f"{source} has no value in any record of {dataset.name}{selection}.")


def absent_dataset(name: str, study: Study) -> Findings:
    """The finding of a ``present`` rule whose dataset was not delivered."""
    delivered = [each for each, entry in study.entries.items() if entry.sources]
    return _lack("", f"The transfer has no dataset {name}.{suggest(name, delivered)}")


def _lack(variable: str, message: str) -> Findings:
    table = pd.DataFrame({"Variable": [variable]} if variable else {}, index=[0])
    return flag_table(table, literal(message), about=list(table.columns))


def _other(scope: Selection, name: str) -> tuple[Dataset, list[Note]]:
    """The other dataset after its own filter, and what there is to say about that filter."""
    other = scope.study.dataset(name)
    if not scope.rule.other_where:
        return other, []
    answer = evaluate(other, scope.rule.other_where, scope.study)
    remarks = list(answer.remarks)
    if not answer.true.any():
        remarks.append(f"The filter selects no records of {other.name}.")
    return other.take(answer.true), [Note(remark) for remark in remarks]
