"""Rules on a value alone: its type, length, choices and limits."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Mask, Text
from pytest_clinicaldata.dates import DAY
from pytest_clinicaldata.dates.spellings import read_dates
from pytest_clinicaldata.errors import ReadError, RuleError
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.readers.design import Limit, Logic
from pytest_clinicaldata.standards.forms.evaluation import NotExportedError
from pytest_clinicaldata.standards.forms.quantities import NUMBER, moment, quantities, quantity
from pytest_clinicaldata.standards.forms.questions import Judgement, Question, Rule
from pytest_clinicaldata.standards.forms.types import Type, type_named
from pytest_clinicaldata.tables.column import FOREIGN_DATE, Column
from pytest_clinicaldata.tables.content import content, dates_in

_ORDERINGS = {
    "LT": (operator.lt, "below"),
    "LE": (operator.le, "at most"),
    "GT": (operator.gt, "above"),
    "GE": (operator.ge, "at least"),
}
_LISTS = {"EQ": "", "IN": "one of ", "NE": "other than ", "NOTIN": "other than "}
_CHOICES_SHOWN = 8


def type_rule(question: Question) -> Rule:
    if (kind := type_named(question.field.type)) is None:
        raise NotExportedError(f"the export does not say what {question.field.type[:40]} allows")
    return partial(_of_type, question, kind)


def _of_type(question: Question, kind: Type) -> Judgement:
    values, undecided = _in_iso(question.values) if kind.dated else (question.values, False)
    found = arrays.distinct(values)
    # An export has one decimal mark, so among points a comma is a slip.
    points = any("." in value and NUMBER.fullmatch(value) for value in found)
    stray = points and "comma" not in question.field.type and kind.words.startswith("a number")
    faults = arrays.where(values, lambda value: not kind.allows(value) or (stray and "," in value))
    message = f'{{field}} is "{{value}}", which is not {kind.words}.'
    return Judgement(values.codes >= 0, faults & ~np.asarray(undecided), message, undecided)


def _in_iso(values: Text) -> tuple[Text, Mask | bool]:
    """A spreadsheet may have respelled every date. Also gives those that stay ambiguous."""
    column = Column("", values)
    if content(column) != "foreign date":
        return values, False
    read = dates_in(column).text
    ambiguous = content(Column("", read)) == "foreign date"
    return read, arrays.where(read, FOREIGN_DATE.match) & ambiguous


def too_long(question: Question, length: int) -> Judgement:
    faults = arrays.where(question.values, lambda value: len(value) > length)
    message = f'{{field}} is "{{value}}", which is longer than the {length} that its form allows.'
    return Judgement(question.has_value, faults, message)


def not_a_choice(question: Question) -> Judgement:
    own, records = question.field, question.records
    listed = partial(_is_among, own.choices, {quantity(code) for code in own.choices})

    def wrong(value: str) -> bool:
        return not (listed(value) or (own.several and all(map(listed, value.split(",")))))

    texts = [records.values(name) for name in question.boxes or [own.name]]
    faults = np.logical_or.reduce([arrays.where(text, wrong) for text in texts])
    among = np.logical_or.reduce([text.codes >= 0 for text in texts])
    if own.other_choices:
        return Judgement(among, np.zeros_like(faults), "", undecided=faults)
    if question.boxes:
        return Judgement(among, faults, "A box of {field} is neither ticked nor unticked.")
    shown = literal(", ".join(own.choices)) if len(own.choices) <= _CHOICES_SHOWN else ""
    message = '{field} is "{value}", which is not one of its choices'
    return Judgement(among, faults, f"{message} ({shown})." if shown else f"{message}.")


def _is_among(texts: Collection[str], numbers: set[float], value: str) -> bool:
    size = quantity(value)
    return value in texts or (size in numbers and not math.isnan(size))


def _respelled(limit: Limit) -> Limit:
    """A date limit in ISO 8601, if a spreadsheet has rewritten it and it can mean only one day."""
    end = limit.values[0]
    # A year of two digits leaves the century open, and a limit may lie in the past or the future.
    if limit.comparator in _ORDERINGS and re.search(r"\d{4}", end) and not _is_day(end):
        with suppress(ReadError):
            if (read := read_dates([end], date.max.year)[0]) and _is_day(read):
                return replace(limit, values=(read.replace("T", " "),))
    return limit


def _is_day(text: str) -> bool:
    return bool((found := moment(text)) and found.year and found.month and found.day)


def limit_rule(question: Question, limit: Limit) -> Rule:
    alike = [each for each in question.field.limits if each.unit == limit.unit]
    if dated := question.field.type.startswith("date"):
        limit = _respelled(limit)
        alike = [each for each in map(_respelled, alike) if _is_day(each.values[0])]
    how, end = limit.comparator, limit.values[0]
    lows = [quantity(each.values[0]) for each in alike if each.comparator in ("GT", "GE")]
    highs = [quantity(each.values[0]) for each in alike if each.comparator in ("LT", "LE")]
    if any(low > high for low in lows for high in highs):
        raise RuleError("its least value is above its greatest, so no value can be valid")
    bound: Callable[[], Floats | float] | None = None
    if how in _ORDERINGS:
        if end.lower() in ("today", "now") and how in ("LE", "LT"):
            # It was entered by the day of the transfer, in a zone that may be a day ahead.
            latest = question.records.study.transfer.date or date.today()
            bound = partial(float, quantity(latest.isoformat()) + 2 * DAY - 1)
        elif "[" in end:
            bound = question.evaluation(Logic(end)).numbers
        elif dated and not _is_day(end):
            raise RuleError(
                f'"{end[:40]}" is not one certain date. Write it as YYYY-MM-DD, or use the file '
                "as it was exported, before a spreadsheet saved it"
            )
        elif math.isnan(quantity(end)):
            raise RuleError(f'"{end[:40]}" is not a fixed number or date')
        else:
            bound = partial(quantity, end)
    elif how not in _LISTS:
        raise RuleError(f'"{how[:40]}" is not a comparator')
    return partial(_within, question, limit, bound)


def _within(
    question: Question, limit: Limit, bound: Callable[[], Floats | float] | None
) -> Judgement:
    values, among = question.values, question.has_value
    undecided = np.zeros(len(values), dtype=bool)
    if bound is None:
        listed = partial(_is_among, limit.values, set(map(quantity, limit.values)))
        valid = arrays.where(values, listed) == (limit.comparator in ("EQ", "IN"))
        words = _LISTS[limit.comparator] + ", ".join(limit.values)
    else:
        compare, words = _ORDERINGS[limit.comparator]
        sizes, end = quantities(_in_iso(values)[0]), bound()
        valid, undecided = compare(sizes, end), np.isnan(sizes + end)
        words = f"{words} {limit.values[0]}"
    if limit.unit:
        units = question.records.text(question.field.unit)
        undecided |= units.codes < 0
        among = among & ~arrays.where(units, lambda unit: unit != limit.unit)
    message = f"{{field}} is {{value}}, and should be {literal(f'{words} {limit.unit}'.strip())}."
    return Judgement(among, ~valid & ~undecided, message, undecided)
