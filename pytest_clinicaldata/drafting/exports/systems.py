"""What the exports of Rave, Viedoc and secuTrial have besides their forms' own variables."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting.evidence.values import UNIT
from pytest_clinicaldata.drafting.forms import Form

_RAVE_COLUMNS = re.compile(
    r"(project|study|studysite|site|subject|instance|folder|datapage|record|user)id"
    r"|recorddate|m(in|ax)(created|updated)|savets",
    re.IGNORECASE,
)
_VIEDOC_COLUMNS = ("InitiatedBy", "InitiatedDate", "LastEditedBy", "LastEditedDate")
_SECUTRIAL_STATES = {"0": "Cancelled", "1": "Open", "2": "Answered", "4": "Closed"}
_SECUTRIAL_COLUMNS = re.compile(r"mnp(?!_).*|sig(status|reason)")

Layout = Callable[[list[Form]], list[Form]]
"""Takes all the tables of an export, prepares them, and returns those that hold study data."""


def recognise(forms: list[Form]) -> tuple[str, Layout]:
    """The system that made the export, if it is one of these, and how to prepare its tables."""

    def any_has(*names: str) -> bool:
        return any(all(name in form.dataset for name in names) for form in forms)

    if any_has("SubjectSeq", "SubjectId", "SiteCode"):
        return "Viedoc", _viedoc
    if any_has("mnppid", "mnpaid"):
        return "secuTrial", _secutrial
    if any(any_has("Subject", mark) for mark in ("RecordActive", "InstanceName", "DataPageName")):
        return "Medidata Rave", _rave
    return "", list


def _rave(forms: list[Form]) -> list[Form]:
    for form in forms:
        form.drop(each for each in form.fields if _RAVE_COLUMNS.fullmatch(each.name))
        for each in list(form.fields):
            raw = form.named(f"{each.name}_RAW")
            parts = [form.named(f"{each.name}_{end}") for end in ("INT", "YYYY", "MM", "DD")]
            if raw and (any(parts) or re.search("(DAT|DATE|DT)$", each.code)):
                # The date itself has its unknown parts filled in.
                entered = replace(each, column=raw.column, mapping=raw.source)
                form.fields[form.fields.index(each)] = entered
                form.drop(parts)
            form.drop((raw, *(form.named(f"{each.name}_{end}") for end in ("STD", "STD_UN"))))
    return forms


def _viedoc(forms: list[Form]) -> list[Form]:
    lists: dict[str, dict[str, str]] = defaultdict(dict)
    for name, text in _rows(forms, "FormatName", "CodeText"):
        lists[name][text] = text
    list_of = dict(_rows(forms, "ID", "FormatName"))
    for form in forms:
        form.drop(map(form.named, _VIEDOC_COLUMNS))
        for each in list(form.fields):
            if code := form.named(f"{each.name}CD"):
                listed = lists.get(list_of.get(code.name) or list_of.get(each.name, ""), {})
                form.fields[form.fields.index(each)] = replace(each, choices=listed)
                form.drop([code])
    # The states of subjects are worked out from their forms.
    return [form for form in forms if "ScreenedState" not in form.dataset]


def _secutrial(forms: list[Form]) -> list[Form]:
    lists: dict[str, dict[str, str]] = defaultdict(dict)
    for column, code, text in _rows(forms, "column", "code", "value"):
        lists[column.rpartition(".")[2]][code] = text
    labels = dict(_rows(forms, "ffcolname", "fflabel"))
    for name, unit in _rows(forms, "ffcolname", "unit"):
        labels[name] += f" ({unit})" if UNIT.fullmatch(unit) else ""
    casenodes = next(form for form in forms if "mnpaid" in form.dataset)
    # The others are audit trails, queries and descriptions of the forms.
    kept = [
        form
        for form in forms
        if "mnpdocid" in form.dataset and not form.dataset.existing("mnpatdocid", "ffid")
    ]
    titles = dict(_rows(forms, "formtablename", "formname"))
    queries = [form for form in forms if form.named("mnpqueryid") and form.named("querystatus")]
    for form in (casenodes, *kept, *queries):
        form.label = next((titles[name] for name in titles if name.endswith(form.name[1:])), "")
        form.fields = [
            replace(each, label=labels.get(each.name, ""), choices=lists.get(each.name, {}))
            for each in form.fields
        ]
        if subject := form.named("mnppid"):
            mapping = {"from": "mnpaid", "lookup": casenodes.name, "on": "mnppid"}
            form.propose("USUBJID", replace(subject, mapping=dict(mapping)))
        if form in queries:
            _secutrial_queries(form)
        form.drop(each for each in form.fields if _SECUTRIAL_COLUMNS.fullmatch(each.name))
        if "mnpsubdocid" in form.dataset:
            form.drop(map(form.named, ("fgid", "position")))
            form.keep_filled(form.fields, "a repeating group has a row even if it is empty")
    return [casenodes, *kept, *queries]


def _secutrial_queries(form: Form) -> None:
    """The labels of its states are in the project's language, and their codes never change."""
    form.role = "queries"
    form.state("STATUS", {"from": "querystatus", "values": _SECUTRIAL_STATES})
    form.state("QUERYID", "mnpqueryid")
    if "qacdate" in form.dataset:
        for name in ("CHANGED", "OPENED"):
            form.state(name, {"from": "qacdate", "format": "%Y-%m-%d"})
    if "qaccontent" in form.dataset:
        form.state("TEXT", "qaccontent")


def _rows(forms: list[Form], *names: str) -> Iterator[list[str]]:
    """The records of the tables that have these variables."""
    for form in forms:
        if all(name in form.dataset for name in names):
            texts = (arrays.filled(form.dataset[name].text, "").tolist() for name in names)
            yield from map(list, zip(*texts, strict=True))
