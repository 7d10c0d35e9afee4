"""REDCap: every form is in one file, and the data dictionary says what its codes mean."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pytest_clinicaldata.drafting.forms import Form, phrase
from pytest_clinicaldata.drafting.lines import Line
from pytest_clinicaldata.tables.dataset import Dataset

_CONTEXT = (
    "redcap_event_name",
    "redcap_repeat_instrument",
    "redcap_repeat_instance",
    "redcap_data_access_group",
    "redcap_survey_identifier",
)
_STATUS = re.compile(r"(\w+)_complete")
_YES_NO = {"1": "Yes", "0": "No"}
_FIELDS_TESTED = 8


def is_redcap(form: Form) -> bool:
    """Each of REDCap's forms ends with its status, and so does the file."""
    last = form.fields[-1] if form.fields else None
    return bool(last and _STATUS.fullmatch(last.name) and set(last.seen) <= {"0", "1", "2"})


def split_redcap(export: Form, file: str, others: Iterable[Form]) -> list[Form]:
    """One form for each instrument, with the records in which it was filled in."""
    _describe(export, others)
    subject, *fields = export.fields
    context = [subject, *(each for each in fields if each.name in _CONTEXT)]
    fields = [each for each in fields if each not in context]
    ends = [at for at, each in enumerate(fields) if _STATUS.fullmatch(each.name)]
    forms: list[Form] = []
    for start, end in zip([0, *(end + 1 for end in ends)], ends, strict=False):
        own, status = fields[start:end], fields[end]
        where, used = f"NOT missing({status.name})", status.column.present
        # A form that nobody has opened has the status 0, and 0 in each of its checkboxes.
        typed = [each for each in own if "___" not in each.name][:_FIELDS_TESTED]
        if forms and typed and len(typed) == min(len(own), _FIELDS_TESTED):
            names = ", ".join(each.sql for each in typed)
            where = f"{status.name} > 0 OR nmiss({names}) < {len(typed)}"
            filled = (each.column.present for each in typed)
            used = np.logical_or.reduce([status.column.numbers > 0, *filled])
        dataset = replace(export.dataset.take(used), name=status.name.removesuffix("_complete"))
        form = Form(dataset, [replace(f, column=f.column.take(used)) for f in (*context, *own)])
        form.settings = [
            Line("file", file, ""),
            Line("keep", [*(f.name for f in context), f"{fields[start].name}--{status.name}"], ""),
        ]
        form.keep_where(where, "the records in which this form is filled in")
        form.propose("USUBJID", form.fields[0], "REDCap's first field")
        forms.append(form)
    return forms


def _describe(export: Form, others: Iterable[Form]) -> None:
    """Give the fields the labels and choices of the data dictionary, if it is there."""
    dictionary = next((form.dataset for form in others if _is_dictionary(form.dataset)), None)
    if dictionary is None:
        return
    # Downloaded or fetched through the API, its headings differ and its order does not.
    rows = dictionary.frame().iloc[:, [0, 3, 4, 5]].astype("str").fillna("")
    for name, kind, label, listed in rows.itertuples(index=False):
        pairs = (choice.partition(",") for choice in listed.split("|"))
        choices = {code.strip(): text.strip() for code, comma, text in pairs if comma}
        if kind == "checkbox":
            for code, text in choices.items():
                if box := export.named(f"{name}___{code.replace('-', '_')}"):
                    box.label, box.choices = text, {"1": text}
        elif found := export.named(name):
            found.label = label
            if kind in ("radio", "dropdown", "yesno", "truefalse"):
                found.choices = choices or _YES_NO


def _is_dictionary(dataset: Dataset) -> bool:
    names = [phrase(name) for name in dataset.names]
    return len(names) > 5 and names[0].endswith("field name") and names[1] == "form name"
