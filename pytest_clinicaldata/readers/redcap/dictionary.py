"""A REDCap data dictionary as fields. It has other headings when it comes from the API."""

import html
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers.design import Field, Limit, Logic
from pytest_clinicaldata.readers.table import Table

STATUSES = {"0": "Incomplete", "1": "Unverified", "2": "Complete"}
TICKS = {"0": "Unchecked", "1": "Checked"}
_FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}
_HEADINGS = {
    "name": "field name",
    "form": "form name",
    "kind": "field type",
    "label": "field label",
    "listed": "choices",
    "validation": "validation type",
    "low": "validation min",
    "high": "validation max",
    "logic": "branching logic",
    "required": "required field",
    "annotation": "annotation",
}
_ALIASES = {"int": "integer", "float": "number"}


def dictionary_fields(table: Table) -> list[Field]:
    """The variables of a full export in their order, with the status that ends each form."""
    headings = {each.name.lower().replace("_", " "): each.name for each in table.variables}
    columns = {
        key: table.frame[name].astype("str").fillna("").tolist()
        for key, words in _HEADINGS.items()
        for heading, name in reversed(headings.items())
        if words in heading
    }
    if absent := [_HEADINGS[key] for key in ("name", "form", "kind") if key not in columns]:
        raise ReadError(f"it is no REDCap data dictionary: it has no column for the {absent[0]}.")
    forms: dict[str, list[Field]] = {}
    for number, cells in enumerate(zip(*columns.values(), strict=True), start=1):
        row = dict.fromkeys(_HEADINGS, "") | dict(zip(columns, cells, strict=True))
        if not (row["name"] and row["form"] and row["kind"]):
            raise ReadError(f"field {number} lacks its name, its form or its type.")
        forms.setdefault(row["form"], []).extend(_fields(row))
    if not forms:
        raise ReadError("it has no fields.")
    return [
        each
        for form, fields in forms.items()
        for each in (*fields, Field(f"{form}_complete", form, "Complete?", choices=STATUSES))
    ]


def _fields(row: Mapping[str, str]) -> Iterator[Field]:
    name, kind, listed = row["name"], row["kind"].lower(), row["listed"]
    low, high = row["low"], row["high"]
    if kind == "slider":
        low, high = low or "0", high or "100"
    field = Field(
        name,
        row["form"],
        plain_text(row["label"]),
        required=row["required"].lower() in ("y", "yes", "1"),
        limits=tuple(Limit(how, (end,)) for how, end in (("GE", low), ("LE", high)) if end),
    )
    field = with_behaviour(field, kind, row["validation"], row["logic"], listed, row["annotation"])
    if kind == "checkbox":
        for code, text in choices_in(listed).items():
            box = replace(field, name=box_name(name, code), box_of=name, choices=TICKS)
            yield replace(box, label=f"{field.label} (choice={text})")
    elif kind in ("radio", "dropdown", "select"):
        yield replace(field, choices=choices_in(listed))
    elif kind != "descriptive":
        yield replace(field, choices=_FIXED_CHOICES.get(kind, {}))


def with_behaviour(
    field: Field, kind: str, validation: str, logic: str, calculation: str, annotation: str
) -> Field:
    """Add what REDCap says in the same words in a dictionary and in ODM."""
    validation = _ALIASES.get(validation.lower(), validation.lower())
    types = {"text": validation or "text", "slider": "integer", "calc": "number"}
    formula = Logic(calculation) if kind == "calc" and calculation else None
    if tag := re.search(r"@CALC(TEXT|DATE)\b.*", annotation, re.DOTALL):
        formula = Logic(tag[0], "an action tag")
    # Nobody can fill in a field that an action tag hides.
    hidden = re.search(r"@HIDDEN(?![-\w])|@HIDDEN-(FORM|SURVEY)", annotation)
    return replace(
        field,
        type=types.get(kind, "text"),
        limits=field.limits if kind in ("text", "slider") else (),
        shown_if=Logic(logic) if logic.strip() else None,
        calculation=formula,
        required=field.required and not hidden,
    )


def choices_in(listed: str) -> dict[str, str]:
    """Read ``1, Mild | 2, Severe, or worse``."""
    pairs = (choice.partition(",") for choice in re.split(r"\||\n|\\n", listed))
    return {code.strip(): plain_text(text or code) for code, _, text in pairs if code.strip()}


def box_name(group: str, code: str) -> str:
    return f"{group}___{re.sub(r'[^a-z0-9_]', '_', code.lower())}"


def plain_text(label: str) -> str:
    """A label without its HTML, on one line."""
    return " ".join(html.unescape(re.sub(r"</?[A-Za-z][^<>]*>", " ", label)).split())
