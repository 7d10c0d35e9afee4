"""Proposing a dataset for each form of an export that has one row an item."""

from dataclasses import replace

from pytest_clinicaldata.config.datasets import Items
from pytest_clinicaldata.drafting.fields import Field
from pytest_clinicaldata.drafting.forms import Form, sql_text
from pytest_clinicaldata.drafting.lines import guess
from pytest_clinicaldata.drafting.words import phrase
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.mapping.entry import Entry
from pytest_clinicaldata.mapping.items import gather_items

_NAMING = frozenset({"id", "oid", "name", "code", "study", "export", "number", "no", "key"})
_PLACES = (
    "site code, site id",
    "subject sequence",
    "event id, event oid",
    "event name, event",
    "event date, visit date",
    "visit, folder",
    "activity id",
    "event sequence, event repeat",
    "form sequence, form repeat",
    "record position, row, line, repeat, instance, occurrence",
)


def _called(export: Form, cues: str) -> Field | None:
    scores = {each: each.says(cues, _NAMING) for each in export.fields}
    found = max(scores, key=scores.__getitem__, default=None)
    return found if found and scores[found] >= 0.75 else None


def split_items(export: Form, entry: Entry) -> list[Form]:
    """The export's forms, or the export itself if it is not of this kind."""
    item = _called(export, "item id, item oid, item name, field, variable")
    value = _called(export, "item value, field value, value")
    subject = _called(export, "subject id, subject, patient, participant")
    if not (item and value and subject) or _called(export, "old value, query, unit"):
        return [export]
    places = (_called(export, cues) for cues in _PLACES)
    by = list(dict.fromkeys((subject.name, *(each.name for each in places if each))))
    kind, repeat, label = (
        _called(export, cues)
        for cues in ("form id, form", "group sequence, group repeat", "item label, field label")
    )
    forms = []
    for code in kind.seen if kind and kind.seen else [""]:
        rows = export.dataset.take(kind.column.among(code)) if kind and code else export.dataset
        name = phrase(code).replace(" ", "_") or export.name
        items = {"name": item.name, "value": value.name, "by": by}
        # Where no group repeats, its number would only split a form into parts.
        if repeat and len(set(rows.groups(*by, item.name))) < len(rows):
            items["by"] = [*by, repeat.name]
        try:
            form = Form.of(
                gather_items(replace(rows, name=name), Items.model_validate(items), entry)
            )
        except ReadError:
            form = Form.of(replace(rows, name=name))
        if label:
            pairs = rows.frame([item.name, label.name]).dropna().drop_duplicates(item.name)
            for each, text in pairs.itertuples(index=False):
                if found := form.named(str(each)):
                    found.label = str(text)
        form.set("file", entry.sources[0].name)
        if kind and code:
            form.keep_where(f"{kind.sql} = {sql_text(code)}")
        form.set("items", items, guess("one row an item"))
        forms.append(form)
    return forms
