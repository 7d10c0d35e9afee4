"""Judging each distinct combination of some values once, with one finding for a record."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask, Text
from pytest_clinicaldata.model import Findings, Note, flag
from pytest_clinicaldata.model.declaration import NotApplicableError
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.tables import Column, Dataset

Values = dict[str, str]
"""A record's values by variable, less those that are missing."""
Verdict = dict[str, str] | None
"""A sentence for each variable at fault, or None if the values cannot be judged."""


def judge_each(
    data: Dataset,
    columns: Mapping[str, Column],
    judge: Callable[[Values], Verdict],
    request: str,
    show: Sequence[str],
    idle: str,
) -> Iterator[Findings | Note]:
    """A record with none of the values is out of scope. ``idle`` says why, if none is judged."""
    texts = [column.text for column in columns.values()] or [arrays.constant(None, len(data))]
    group, distinct = arrays.combinations(*texts)
    combinations = [
        {name: value for name, value in zip(columns, each, strict=False) if value}
        for each in distinct
    ]
    verdicts = [judge(values) if values else {} for values in combinations]
    if idle and all(v is None or not c for v, c in zip(verdicts, combinations, strict=True)):
        raise NotApplicableError(idle)
    yield Note(among=np.array(list(map(bool, combinations)), dtype=bool)[group])
    undecided = np.array([each is None for each in verdicts], dtype=bool)[group]
    yield flag(data, np.zeros(len(data), dtype=bool), "", undecided=undecided)

    faults = [tuple(each or ()) for each in verdicts]
    sentences = [" ".join(dict.fromkeys((each or {}).values())) for each in verdicts]
    said = arrays.encode(group, sentences)
    for about in filter(None, dict.fromkeys(faults)):
        at_fault = np.array([each == about for each in faults])[group]
        yield flag_saying(data, at_fault, [said], request, about, show)


def flag_saying(
    data: Dataset,
    at: Mask,
    sentences: Sequence[Text],
    request: str,
    about: Sequence[str],
    show: Sequence[str],
) -> Findings:
    """Findings whose sentences differ from record to record, and are not shown as values too."""
    context = {f"Sentence {number}": each for number, each in enumerate(sentences)}
    message = " ".join([*(f"{{{key}}}" for key in context), literal(request)])
    found = flag(data, at, message, about=about, show=show, context=context)
    return replace(found, values=found.values.drop(columns=list(context), errors="ignore"))


def quoted(column: Column, value: str) -> str:
    """A value under the name by which its owner knows the variable."""
    return f'{column.source_name} "{value}"'
