"""A REDCap data dictionary as fields. Its headings vary, and the order of its columns does not."""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers.design import Field, Limit, Logic
from pytest_clinicaldata.readers.table import Table

STATUSES = {"0": "Incomplete", "1": "Unverified", "2": "Complete"}
TICKS = {"0": "Unchecked", "1": "Checked"}
_FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}
_COLUMNS = 18
_NEEDED_COLUMNS = 6
_ALIASES = {"int": "integer", "float": "number"}


def dictionary_fields(table: Table) -> list[Field]:
    """The variables of a full export in their order, with the status that ends each form."""
    if len(table.variables) < _NEEDED_COLUMNS:
        raise ReadError(
            f"it has {len(table.variables)} columns, and a REDCap data dictionary has {_COLUMNS}."
        )
    cells = table.frame.iloc[:, :_COLUMNS].astype("str").fillna("").to_numpy().tolist()
    forms: dict[str, list[Field]] = {}
    for number, row in enumerate(cells, start=1):
        if not (row[0] and row[1] and row[3]):
            raise ReadError(f"field {number} lacks its name, its form or its type.")
        forms.setdefault(row[1], []).extend(_fields([*row, *[""] * _COLUMNS]))
    if not forms:
        raise ReadError("it has no fields.")
    return [
        each
        for form, fields in forms.items()
        for each in (*fields, Field(f"{form}_complete", form, "Complete?", choices=STATUSES))
    ]


def _fields(row: Sequence[str]) -> Iterator[Field]:
    name, form, _, kind, label, listed, _, validation, low, high, _, logic, required = row[:13]
    kind = kind.lower()
    if kind == "slider":
        low, high = low or "0", high or "100"
    field = Field(
        name,
        form,
        plain_text(label),
        required=required.lower() in ("y", "yes", "1"),
        limits=tuple(Limit(how, (end,)) for how, end in (("GE", low), ("LE", high)) if end),
    )
    field = with_behaviour(field, kind, validation, logic, listed, row[17])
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
