"""Proposing dates: their parts, their times and their formats."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np

from pytest_clinicaldata.dates.parts import time_parts
from pytest_clinicaldata.dates.spellings import read_dates
from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.forms import Field, Form, phrase
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.errors import ReadError

_PARTS = {
    "year": "YYYY|YEAR|YY|YR",
    "month": "MONTH|MON|MM|MO",
    "day": "DAY|DD|DY",
    "hour": "HOUR|HH|HR",
    "minute": "MINUTE|MIN|MI",
}
_DATE_WORD = r"(DATE|DAT|DTC|DT)"
_NUMERIC = re.compile(r"(?:\d\d?|[A-Za-z]{2})([-/.])(?:\d\d?|[A-Za-z]{2})\1(\d{4}|\d\d)\b")
_NO_END = re.compile(r"on ?going|continu(ing|es|ed)|current|present|not applicable")
_SAMPLE = 200
# As a SAS date this is in 2042, and as an Excel date in 1982.
_LATE_FOR_SAS = 30_000
_DATES_OF_VISITS = vocabulary.Synonyms("EVENTDATE")


def gather_date_parts(form: Form) -> None:
    """Put one field in place of the variables that hold a date's year, month and so on."""
    groups: dict[str, dict[str, Field]] = defaultdict(dict)
    for each in form.fields:
        for part, endings in _PARTS.items():
            if match := re.fullmatch(rf"(.+?)(?:{_DATE_WORD}|TIME?|TM)?(?:{endings})", each.code):
                groups[match[1]].setdefault(part, each)
    for start, parts in groups.items():
        if "year" in parts and "month" in parts:
            if "hour" not in parts:
                parts.pop("minute", None)
            year = parts["year"]
            label = re.sub(
                r"\byear\b", "" if "date" in year.label.lower() else "date", phrase(year.label)
            )
            mapping: dict[str, object] = {p: parts[p].name for p in _PARTS if p in parts}
            form.drop(parts.values())
            form.fields.insert(0, Field(f"{start}DAT", year.column, label.strip(), mapping=mapping))


def propose_dates(form: Form) -> None:
    """Map the dates that the form's domain has."""
    dates = [each for each in form.fields if _is_date(each)]
    wanted = vocabulary.DATES.get(form.domain, {"--DTC": vocabulary.COLLECTED})
    for position, (pattern, synonyms) in enumerate(wanted.items()):
        found = form.find(synonyms, dates)
        if not found and not position and form.domain not in ("AE", "DM", "CM", "MH"):
            # The one date of a dose, a visit or a measurement needs no particular name.
            other = [form.find(each, dates) for each in (vocabulary.END, vocabulary.DEATH)]
            other += (form.find(each, dates) for each in (vocabulary.BIRTH, _DATES_OF_VISITS))
            own = [each for each in dates if each not in other]
            found = form.find(vocabulary.COLLECTED, own) or (own[0] if len(own) == 1 else None)
            found = found or form.find(_DATES_OF_VISITS, dates)
        if found:
            dates.remove(found)
            _propose_date(form, pattern.replace("--", form.domain), found)


def propose_consent_and_age(forms: list[Form]) -> None:
    """Consent often has a form of its own, and age is often left to be derived."""
    dm = next((form for form in forms if form.domain == "DM" and "USUBJID" in form.taken), None)
    if dm is None:
        return
    for form in (form for form in forms if not form.domain and "USUBJID" in form.taken):
        found = form.find(vocabulary.CONSENT, filter(_is_date, form.fields))
        once_each = len(form.taken["USUBJID"].seen) == len(form.dataset)
        if found and once_each and not dm.has("RFICDTC"):
            _propose_date(form, "RFICDTC", found)
            mapping = {"from": "RFICDTC", "lookup": form.name, "on": "USUBJID"}
            dm.columns["RFICDTC"] = Line("RFICDTC", mapping)
    if dm.has("AGE") or not dm.has("BRTHDTC"):
        return
    collected = dm.find(vocabulary.COLLECTED, filter(_is_date, dm.fields))
    if collected and not dm.has("RFICDTC"):
        _propose_date(dm, "DMDTC", collected)
    if reference := next(filter(dm.has, ("RFICDTC", "DMDTC")), None):
        dm.columns["AGE"] = Line("AGE", {"birth": "BRTHDTC", "reference": reference})


def _propose_date(form: Form, name: str, found: Field) -> None:
    steps = {} if "hour" in found.mapping else _time_of(found, form)
    format = "" if "year" in found.mapping else _format(found)
    steps |= {"format": format} if format else {}
    words = [value for value in found.seen if _NO_END.fullmatch(phrase(value))]
    steps |= {"missing": words} if words and name.endswith("ENDTC") else {}
    form.propose(name, found, "", **steps)


def borrow_formats(forms: Iterable[Form]) -> None:
    """Where no value shows the order of day and month, offer the one that other dates have."""
    dates = [(f, name) for f in forms for name in f.taken if name.endswith("DTC")]
    formats = {_format(form.taken[name]) for form, name in dates}
    orders = {format[:2] for format in formats if format.startswith("%")}
    for form, name in dates:
        found, line = form.taken[name], form.columns[name]
        if "year" in found.mapping or _format(found) or not (layouts := _layouts(found)):
            continue
        if len(orders) == 1:
            format = next(each for each in layouts if each[:2] in orders)
            mapping = line.value if isinstance(line.value, dict) else found.source
            remark = guess("no value shows the order, so it is that of the study's other dates")
            form.columns[name] = replace(line, value=mapping | {"format": format}, remark=remark)


def _readable(values: list[str], format: str) -> float:
    """The share of some values that are dates in a format."""
    with suppress(ReadError):
        read = read_dates(values, date.today().year, format)
        return sum(each is not None for each in read) / max(len(read), 1)
    return 0


def _is_date(found: Field) -> bool:
    if found.mapping or found.column.kind in ("date", "datetime") or found.code.endswith("DAT"):
        return True
    described = f"{found.words} {phrase(found.label)}"
    named = bool(re.search(f"{_DATE_WORD}$|YR$", found.code) or re.search("date|year", described))
    sample = found.seen[:: len(found.seen) // _SAMPLE + 1]
    sample = [value for value in sample if not _NO_END.fullmatch(phrase(value))]
    if not sample or (found.column.kind == "number" and not named):
        return named
    formats = ("%d/%m/%Y", "%m/%d/%Y", _serial_format(found))
    return max(_readable(sample, format) for format in formats) > 0.5


def _serial_format(found: Field) -> str:
    if not found.seen or not all(re.fullmatch(r"\d{5}(\.\d+)?", value) for value in found.seen):
        return ""
    return "excel" if np.median(list(map(float, found.seen))) > _LATE_FOR_SAS else "sas"


def _layouts(found: Field) -> list[str]:
    """The two formats that a field's all-numeric dates may have."""
    match = next(filter(None, map(_NUMERIC.match, found.seen)), None)
    if not match:
        return []
    year = "%Y" if len(match[2]) == 4 else "%y"
    return [match[1].join((*order, year)) for order in (("%d", "%m"), ("%m", "%d"))]


def _format(found: Field) -> str:
    """The format that the values show. Written down, it also holds for a transfer that does not."""
    shares = {format: _readable(found.seen, format) for format in _layouts(found)}
    if len(set(shares.values())) < 2:
        return _serial_format(found)
    return max(shares, key=shares.__getitem__)


def _time_of(found: Field, form: Form) -> dict[str, object]:
    """The step that adds the time whose name or label mirrors the date's."""
    around = re.fullmatch(r"(.*?)(?:DATE|DAT|DT|DR|D)(COL)?", found.code)
    names = f"{around[1]}(?:TIME|TIM|TM){around[2] or ''}" if around else "$^"
    label = phrase(found.label).replace("date", "time")
    for each in form.fields:
        mirrored = re.fullmatch(names, each.code) or (
            "time" in label and phrase(each.label) == label
        )
        times = sum(time_parts(value.upper()) is not None for value in each.seen) if mirrored else 0
        if mirrored and each is not found and times >= len(each.seen) / 2:
            form.drop([each])
            return {"time": each.name}
    return {}
