"""The steps that turn delivered text into a standard variable's text."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask, Text
from pytest_clinicaldata.readers.numbers import means_missing
from pytest_clinicaldata.tables.column import word

_NUMBER = re.compile(r"(-?)0*(\d+?)(?:[.,](\d*?)0*)?", re.ASCII)
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+|,\d\d?)?", re.ASCII)
_FLOAT = re.compile(r"\d+[.,]0+", re.ASCII)

Step = Callable[[str], str | None]
"""Gives the new text, empty text for a missing value, or None for one that it cannot read."""


@dataclass(frozen=True)
class Values:
    """Text on its way through a mapping. A rejected record keeps the text that it had."""

    text: Text
    rejected: Mask
    problems: tuple[str, ...] = ()
    ticks: arrays.Integers | None = None
    """How many boxes are ticked, if the text comes from a group of checkboxes."""

    @classmethod
    def of(cls, text: Text) -> Values:
        return cls(text, np.zeros(len(text), dtype=bool))

    @property
    def pending(self) -> list[str]:
        """The distinct values that no step has rejected."""
        return arrays.distinct(arrays.compact(self.text[~self.rejected]))

    def apply(self, step: Step, problem: str) -> Values:
        """Take each distinct value through a step."""
        changed = {value: step(value) for value in self.pending}
        before = arrays.distinct(self.text)
        failed = arrays.where(self.text, lambda value: changed.get(value, "") is None)
        rejected = self.rejected | failed
        codes = self.text.codes.astype(np.int32)
        codes = np.where(rejected | (codes < 0), codes, codes + len(before))
        text = arrays.encode(codes, [*before, *(changed.get(value) or None for value in before)])
        problems = (*self.problems, problem) if (failed & ~self.rejected).any() else self.problems
        return Values(arrays.compact(text), rejected, problems, self.ticks)


def extracting(pattern: str) -> Step:
    """The first group of a regular expression that took part, or else all that it matched."""
    expression = re.compile(pattern)

    def step(value: str) -> str | None:
        if match := expression.search(value):
            groups = (group for group in match.groups() if group is not None)
            return next(groups, match[0]).strip()
        return None

    return step


def decoding(meanings: Mapping[str, str], *, numeric: bool = False) -> Step:
    """Look a code up in any letter case. The codes 1, 01 and 1.0 stand in for one another."""
    exact = {word(code): meaning for code, meaning in meanings.items()}
    by_number = {_plain(code): meaning for code, meaning in exact.items()}

    def step(value: str) -> str | None:
        meaning = exact.get(word(value), by_number.get(_plain(value)))
        return "" if meaning is None and numeric and means_missing(value) else meaning

    return step


def _plain(code: str) -> str:
    match = _NUMBER.fullmatch(code)
    return f"{match[1]}{match[2]}.{match[3] or ''}" if match else code


def without_codes(text: Text, missing: Collection[str]) -> Text:
    """The code -8 also covers -8.0 and -8,00, whatever the other values are. It leaves -08."""
    codes = {_plain(code.strip()) for code in missing if _DECIMAL.fullmatch(code.strip())}
    if not codes:
        return text
    return arrays.recode(
        text, lambda value: None if _DECIMAL.fullmatch(value) and _plain(value) in codes else value
    )


def first_present(texts: Sequence[Text]) -> Text:
    """For each record, the first value that is not missing."""
    length = len(texts[0])
    chosen = np.argmax([text.codes >= 0 for text in texts], axis=0)
    return arrays.concatenate(texts).take(chosen * length + np.arange(length))


def identifiers(text: Text) -> Text:
    """Numbers that were all saved as floats, as 1001.0 is, without their endings."""
    values = arrays.distinct(text)
    if not values or not all(map(_FLOAT.fullmatch, values)):
        return text
    return arrays.recode(text, lambda value: value.rstrip("0")[:-1])


def joined(texts: Sequence[Text], separator: str) -> Text:
    """The parts as one text. Without one of them it would be another identifier, so is missing."""
    group, distinct = arrays.combinations(*map(identifiers, texts))
    return arrays.encode(group, [separator.join(each) if all(each) else None for each in distinct])
