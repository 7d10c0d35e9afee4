"""The kinds of rule that relate the values of a record, or the records of a dataset."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.conditions import evaluate
from pytest_clinicaldata.model import Findings, Note
from pytest_clinicaldata.model.declaration import Part
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.rules.keys import repeated
from pytest_clinicaldata.rules.pairings import conflicting_pairs
from pytest_clinicaldata.rules.scope import Selection, name_of, stating
from pytest_clinicaldata.rules.values import invalid_dates
from pytest_clinicaldata.tables.content import require_dates


def unique(scope: Selection) -> Iterator[Findings]:
    columns = scope.rule.columns
    key = columns or scope.dataset.names
    message = (
        f"There is more than one record where {stating(*columns)}."
        if columns
        else "Another record is the same in every variable."
    )
    yield scope.flag(repeated(scope.dataset, key, scope.among), message, key)


def all_or_none(scope: Selection) -> Iterator[Findings]:
    columns = scope.rule.columns
    given = sum(scope.dataset[name].present.astype(np.int32) for name in columns)
    message = f"{stating(*columns)}. Either all of these should be given, or none."
    yield scope.flag(np.asarray((given > 0) & (given < len(columns))), message, columns)


def date_order(scope: Selection) -> Iterator[Findings]:
    columns = scope.rule.columns
    yield from (invalid_dates(scope, name) for name in columns)
    dates = [require_dates(scope.dataset, name) for name in columns]
    reported: dict[tuple[int, int], Mask] = {}
    undecided = np.zeros(len(scope.dataset), dtype=bool)
    # A missing or partial date must not hide that those around it are out of order.
    for gap in range(1, len(columns)):
        for first in range(len(columns) - gap):
            last = first + gap
            mask = dates[first].after(dates[last])
            for (start, end), found in reported.items():
                if first <= start and end <= last:
                    mask = mask & ~found
            reported[first, last] = mask
            undecided |= dates[first].undecided(dates[last])
    undecided &= scope.among & ~np.logical_or.reduce(list(reported.values()))
    for (first, last), mask in reported.items():
        early, late = columns[first], columns[last]
        message = f"{stating(early, late)}, but {name_of(early)} should not be the later one."
        yield scope.flag(mask, message, [early, late], undecided=None if last > 1 else undecided)


def one_to_one(scope: Selection) -> Iterator[Findings]:
    left, *others = scope.rule.columns
    for right in others:
        pairs = conflicting_pairs(scope.dataset[left].key, scope.dataset[right].key, scope.among)
        yield scope.flag(
            pairs.mask,
            f"{stating(left, right)}, but other records pair one of these values differently.",
            [left, right],
            context={f"Other {left}": pairs.other_left, f"Other {right}": pairs.other_right},
        )


def require(scope: Selection) -> Iterator[Part]:
    rule = scope.rule
    answer = evaluate(scope.dataset, rule.condition, scope.study, scope.among)
    message = _fails(rule.title or rule.condition, answer.variables)
    unmet = ~answer.true & ~answer.undecided
    yield scope.flag(unmet, message, answer.variables, undecided=answer.undecided)
    yield from map(Note, answer.remarks)


def forbid(scope: Selection) -> Iterator[Findings]:
    title = scope.rule.title or f"No record where {scope.rule.where}"
    yield scope.flag(scope.among, _fails(title, scope.filtered_by), scope.filtered_by)


def _fails(title: str, variables: tuple[str, ...]) -> str:
    # The finding names its subject anyway, and a look-up in another dataset is not about it.
    variables = tuple(name for name in variables if name.upper() != "USUBJID") or variables
    check = f'fails the check "{literal(" ".join(title.split()))}".'
    return f"{stating(*variables)}, which {check}" if variables else f"This record {check}"
