"""Labels and code lists, from whichever tables of an export describe its variables."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting.evidence import values
from pytest_clinicaldata.drafting.evidence.ranking import FITS, SILENT, Wanted, rank
from pytest_clinicaldata.drafting.fields import Field
from pytest_clinicaldata.drafting.forms import Form

_CHOICE = re.compile(r"\s*(-?\w+)\s*[=,:]\s*(.+?)\s*")
_ABOUT = "field variable item column option"
_LABEL = Wanted(
    "LABEL", "label, question, description, caption, prompt", values.text, f"{_ABOUT} ff"
)
_LIST = Wanted(
    "LIST", "format, code list, option group, dictionary", values.text, f"{_ABOUT} name id"
)
_CODE = Wanted("CODE", "code, coded value, option value", values.anything, f"{_ABOUT} value")
_MEANING = Wanted(
    "MEANING",
    "text, decode, label, meaning, value, option name",
    lambda found: FITS if found.share(r".*[^\W\d_].*") > 0.5 else SILENT - 1,
    f"{_ABOUT} code",
)

Choices = dict[str, str]


def apply_dictionaries(forms: list[Form]) -> list[Form]:
    """Give fields the labels and choices that other tables list. Returns those tables."""
    names = {each.name.upper() for form in forms for each in form.fields}
    labels: dict[str, str] = {}
    choices: dict[str, Choices] = defaultdict(dict)
    list_of: dict[str, str] = {}
    described = []
    for form in forms:
        key = _naming(form, names)
        if key is None:
            continue
        described.append(form)
        form = replace(form, fields=[each for each in form.fields if each is not key])
        if not _read_codes(form, key, choices):
            found = rank(form, (_LABEL, _LIST))
            for name, match in found.items():
                said = labels if name == "LABEL" else list_of
                said.update(dict(_rows(key, match.field)))
            for each in (each for each in form.fields if each.share(".* .* .*") > 0.5):
                listed = ((name, _listed(text)) for name, text in _rows(key, each))
                choices.update({name: listing for name, listing in listed if listing})
    lists = {name.upper() for name in list_of.values()}
    for form in (form for form in forms if form not in described and lists):
        if (key := _naming(form, lists)) and _read_codes(form, key, choices):
            described.append(form)
    for form in (form for form in forms if form not in described):
        for at, each in enumerate(form.fields):
            name = each.name.upper()
            own = choices.get(name) or choices.get(list_of.get(name, "").upper(), {})
            if name in labels or own:
                label = each.label or labels.get(name, "")
                form.fields[at] = replace(
                    each, label=label, choices=each.choices or _fitting(each, own)
                )
    return described


def _naming(form: Form, names: set[str]) -> Field | None:
    """The column that holds the names of variables. Queries and audit trails have subjects."""
    if any(
        each.says("subject, patient, participant", frozenset({"id"})) > 0.7 for each in form.fields
    ):
        return None
    names = names - {each.name.upper() for each in form.fields}
    shares = {
        each: sum(_bare(value) in names for value in each.seen) / len(each.seen)
        for each in form.fields[:8]
        if 0 < len(each.seen) < 20_000 and not each.is_number
    }
    key = max(shares, key=shares.__getitem__, default=None)
    return key if key and shares[key] >= 0.5 and len(key.seen) > 1 else None


def _bare(name: str) -> str:
    return name.rpartition(".")[2].upper()


def _rows(key: Field, *others: Field) -> Iterator[list[str]]:
    """The name of a variable and what some fields say of it, from the records that have all."""
    texts = (arrays.filled(each.column.key, "").tolist() for each in (key, *others))
    return ([_bare(name), *rest] for name, *rest in zip(*texts, strict=True) if name and all(rest))


def _read_codes(form: Form, key: Field, choices: dict[str, Choices]) -> bool:
    """Take in a table that has a row for each code."""
    found = rank(form, (_CODE, _MEANING), among=(f for f in form.fields if f is not key))
    if len(found) < 2 or len(key.seen) > 0.7 * len(form.dataset):
        return False
    for name, code, meaning in _rows(key, found["CODE"].field, found["MEANING"].field):
        choices[name][code] = meaning
    return True


def _listed(text: str) -> Choices:
    """The choices of text such as ``1=Male | 2=Female``."""
    parts = [_CHOICE.fullmatch(part) for part in re.split(r"[|;\n]|,(?=\s*\w+\s*=)", text)]
    return {part[1]: part[2] for part in parts if part} if len(parts) > 1 and all(parts) else {}


def _fitting(found: Field, choices: Choices) -> Choices:
    """Some exports hold each answer's text, and not its code."""
    texts = {text: text for text in choices.values()}
    return texts if texts.keys() & found.counts and not choices.keys() & found.counts else choices
