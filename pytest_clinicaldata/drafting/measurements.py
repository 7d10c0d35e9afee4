"""Proposing ``tests`` for forms that hold several results in one record."""

import re
from collections import defaultdict
from dataclasses import replace

from pytest_clinicaldata.drafting.forms import Field, Form
from pytest_clinicaldata.drafting.lines import Line
from pytest_clinicaldata.drafting.vocabulary import VITAL_SIGNS

_ROLE = r"(?P<domain>[A-Z]{2})?(?P<role>ORRESU?|ORNRLO|ORNRHI)"
# CDASH writes SYSBP_VSORRES. Some builds turn that around.
_CDASH = [re.compile(rf"(?P<test>\w+)_{_ROLE}"), re.compile(rf"{_ROLE}_(?P<test>[A-Z\d]+)")]
_UNIT = re.compile(r"[(\[]\s*([^\s()\[\]]{1,14})\s*[)\]]\W*$")
_UNIT_WORDS = {"kilograms": "kg", "centimeters": "cm", "centimetres": "cm", "pounds": "LB"}
_UNIT_WORDS |= {"°c": "C", "°f": "F"}

Tests = dict[str, dict[str, Field]]
"""For each test code, its fields by the ending of their standard name."""


def cdash_tests(form: Form) -> tuple[Tests, set[str]]:
    """The tests that CDASH names show, and the domains that those names give."""
    tests: Tests = defaultdict(dict)
    domains: set[str] = set()
    for each in form.fields:
        for match in filter(None, (pattern.fullmatch(each.stem.upper()) for pattern in _CDASH)):
            tests[match["test"]][match["role"]] = each
            domains.add(match["domain"])
    # The same result in SI units is no test of its own.
    own = [code for code in tests if not (code.endswith("SI") and code[:-2] in tests)]
    return {code: tests[code] for code in own if "ORRES" in tests[code]}, domains - {None}


def vital_signs(form: Form) -> Tests:
    """The fields that are named or labelled as vital signs."""
    numeric = [each for each in form.fields if _is_mostly_numbers(each)]
    named = replace(form, domain="VS")
    found = {code: named.find(synonyms, numeric) for code, synonyms in VITAL_SIGNS.items()}
    return {code: {"ORRES": each} for code, each in found.items() if each}


def find_tests(form: Form) -> Tests:
    """The tests of a findings form, if it has a variable for each."""
    tests = cdash_tests(form)[0]
    if form.domain == "VS":
        used = {fields["ORRES"] for fields in tests.values()}
        return {c: f for c, f in vital_signs(form).items() if f["ORRES"] not in used} | tests
    if form.domain == "LB" and not tests:
        measured = (f for f in form.fields if stated_unit(f) and _is_mostly_numbers(f))
        return {each.code: {"ORRES": each} for each in measured}
    return tests


def propose_tests(form: Form, tests: Tests) -> None:
    for code, fields in tests.items():
        result = fields["ORRES"]
        units = (
            each for each in form.fields if re.fullmatch(f"{result.code}U(N|NITS?)?", each.code)
        )
        if unit := fields.get("ORRESU") or next(units, None):
            fields = {**fields, "ORRESU": unit}
        columns: dict[str, object] = {form.domain + role: f.name for role, f in fields.items()}
        if not unit and (stated := stated_unit(result)):
            columns[f"{form.domain}ORRESU"] = {"value": stated}
        elif unit and any(code != text for code, text in unit.choices.items()):
            columns[f"{form.domain}ORRESU"] = {"from": unit.name, "values": dict(unit.choices)}
        form.tests.append(Line(code, columns))
        form.drop(fields.values())


def stated_unit(found: Field) -> str:
    """The unit in brackets at the end of a field's label or name."""
    match = _UNIT.search(found.label) or _UNIT.search(found.name)
    return _UNIT_WORDS.get(match[1].lower(), match[1]) if match else ""


def _is_mostly_numbers(found: Field) -> bool:
    numbers = sum(bool(re.fullmatch(r"[<>-]?[\d.,]+", value)) for value in found.seen)
    return not found.choices and not found.mapping and numbers >= len(found.seen) / 2
