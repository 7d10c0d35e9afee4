"""What the exports of Rave, Viedoc and secuTrial have besides their forms' own variables."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting.forms import Form

_RAVE_COLUMNS = re.compile(
    r"(project|study|studysite|site|subject|instance|folder|datapage|record|user)id"
    r"|recorddate|m(in|ax)(created|updated)|savets",
    re.IGNORECASE,
)
_VIEDOC_COLUMNS = ("InitiatedBy", "InitiatedDate", "LastEditedBy", "LastEditedDate", "EventId")
_VIEDOC_REPORTS = (
    "calculated_subject_status",
    "event_dates",
    "pending_forms",
    "queries",
    "review_status",
    "sdv",
)
_SECUTRIAL_COLUMNS = ("mnplastedit", "mnpvispdt", "mnpvisfdt", "mnpaedate", "mnpaefudt")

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
                each.column, each.mapping = raw.column, {"from": raw.name}
                form.drop(parts)
            form.drop((raw, *(form.named(f"{each.name}_{end}") for end in ("STD", "STD_UN"))))
        if active := form.named("RecordActive"):
            in_words = not all(value.isdigit() for value in active.seen)
            where = (
                "upper(RecordActive) IN ('TRUE', 'YES', 'Y')" if in_words else "RecordActive = 1"
            )
            form.keep_where(where, "Rave keeps removed records")
    # The instances of a folder that repeats share its number, which is then no visit number.
    visits = {tuple(pair) for pair in _rows(forms, "FolderSeq", "InstanceName")}
    scheduled = [pair for pair in visits if "UNSCH" not in pair[1].upper()]
    if any(len(set(side)) < len(scheduled) for side in zip(*scheduled, strict=True)):
        for form in forms:
            form.drop([form.named("FolderSeq")])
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
                each.choices = lists.get(list_of.get(code.name) or list_of.get(each.name, ""), {})
                form.drop([code])
    return [form for form in forms if form.name not in _VIEDOC_REPORTS]


def _secutrial(forms: list[Form]) -> list[Form]:
    lists: dict[str, dict[str, str]] = defaultdict(dict)
    for column, code, text in _rows(forms, "column", "code", "value"):
        lists[column.rpartition(".")[2]][code] = text
    labels = dict(_rows(forms, "ffcolname", "fflabel"))
    casenodes = next(form for form in forms if "mnpaid" in form.dataset)
    # The others are audit trails, queries and descriptions of the forms.
    kept = [
        form
        for form in forms
        if "mnpdocid" in form.dataset and not form.dataset.existing("mnpatdocid", "ffid")
    ]
    for form in (casenodes, *kept):
        form.drop(map(form.named, _SECUTRIAL_COLUMNS))
        for each in form.fields:
            each.label, each.choices = labels.get(each.name, ""), lists.get(each.name, {})
        if subject := form.named("mnppid"):
            mapping = {"from": "mnpaid", "lookup": casenodes.name, "on": "mnppid"}
            form.propose("USUBJID", replace(subject, mapping=dict(mapping)))
    return [casenodes, *kept]


def _rows(forms: list[Form], *names: str) -> Iterator[list[str]]:
    """The records of the tables that have these variables."""
    for form in forms:
        if all(name in form.dataset for name in names):
            texts = (arrays.filled(form.dataset[name].text, "").tolist() for name in names)
            yield from map(list, zip(*texts, strict=True))
