"""The rules that a field has, and those of them that rest on logic."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pytest_clinicaldata.arrays import Floats, Mask
from pytest_clinicaldata.errors import RuleError
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.readers.design import Logic
from pytest_clinicaldata.standards.forms import values
from pytest_clinicaldata.standards.forms.quantities import quantities
from pytest_clinicaldata.standards.forms.questions import Judgement, Question, Rule
from pytest_clinicaldata.standards.forms.types import FREE

_NUDGE = 1e-7


def rules_of(question: Question) -> Iterator[tuple[str, Callable[[], Rule]]]:
    """Each kind of rule that a field has, and what prepares it, which may raise a RuleError."""
    own = question.field
    if own.type not in FREE and not own.choices:
        yield "type", partial(values.type_rule, question)
    if own.length and own.type in ("text", "string") and not own.choices:
        yield "length", lambda: partial(values.too_long, question, own.length or 0)
    if own.choices:
        yield "choices", lambda: partial(values.not_a_choice, question)
    for limit in own.limits:
        yield "limit" if limit.hard else "range", partial(values.limit_rule, question, limit)
    for logic in own.edit_checks:
        yield "edit check", partial(_refuse, logic)
    if own.required and not own.calculation:
        yield "required", partial(_required, question)
    if own.shown_if and not own.calculation:
        yield "hidden", partial(_hidden, question, own.shown_if)
    if own.calculation:
        yield "calculation", partial(_calculation, question, own.calculation)


def _refuse(logic: Logic) -> Rule:
    raise RuleError(f"it is written in {logic.language[:60]}")


def _required(question: Question) -> Rule:
    own = question.field
    shown = question.evaluation(own.shown_if) if own.shown_if else None
    excused = question.evaluation(own.excused_if) if own.excused_if else None

    def judge() -> Judgement:
        blank, among = ~question.answered, question.records.filled(own.form)
        unsure = np.zeros(len(blank), dtype=bool)
        for logic in filter(None, (shown, excused)):
            unsure |= logic.unsure
            among = among & ((logic.true == (logic is shown)) | logic.unsure)
        when = f" when {_quoted(own.shown_if)}" if own.shown_if else ""
        message = f"{{field}} is required{when}, and has no answer."
        show = shown.variables if shown else ()
        return Judgement(among, blank & ~unsure, message, blank & unsure, show)

    return judge


def _hidden(question: Question, logic: Logic) -> Rule:
    shown = question.evaluation(logic)

    def judge() -> Judgement:
        given = question.has_value
        state = "has a tick" if question.boxes else 'is "{value}"'
        message = f"{{field}} {state}, though it is asked only when {_quoted(logic)}."
        among = question.records.filled(question.field.form)
        faults = given & ~shown.true & ~shown.unsure
        return Judgement(among, faults, message, given & shown.unsure, shown.variables)

    return judge


def _calculation(question: Question, logic: Logic) -> Rule:
    formula, own = question.evaluation(logic), question.field
    shown = question.evaluation(own.shown_if) if own.shown_if else None

    def judge() -> Judgement:
        stored, expected = quantities(question.values), formula.numbers()
        among = question.records.filled(own.form) | question.has_value
        unsure = formula.unsure | formula.coded
        if shown:
            among &= shown.true | question.has_value
        faults = among & ~unsure & ~_agree(stored, expected)
        for nudge in (_NUDGE, -_NUDGE):
            if faults.any():
                faults &= ~_agree(stored, formula.numbers(nudge))
        message = "{field} is {value}, and its formula gives {Calculated}."
        against = {"Calculated": expected}
        return Judgement(among, faults, message, unsure, formula.variables, against)

    return judge


def _agree(stored: Floats, expected: Floats) -> Mask:
    return np.asarray(np.isclose(stored, expected, rtol=1e-8, atol=1e-8, equal_nan=True))


def _quoted(logic: Logic) -> str:
    text = re.sub(r"\s+", " ", logic.words or logic.text.strip())
    return literal(text if len(text) <= 120 else f"{text[:120]}...")
