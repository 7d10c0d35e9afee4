"""Proposing a dataset for each form of an export that has one row an item."""

from dataclasses import replace

from pytest_clinicaldata.config.datasets import Items
from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.forms import Form, phrase
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.vocabulary import Synonyms
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.study.entries import Entry
from pytest_clinicaldata.study.mapping.items import gather_items

_ITEM = Synonyms("ITEM(ID|OID) ITEMNAME|FIELDNAME")
_VALUE = Synonyms("ITEMVALUE VALUE")
_FORM = Synonyms("FORM(ID|OID) FORM(NAME)?")
_PLACES = Synonyms(
    "SITECODE SUBJECTSEQ (STUDY)?EVENT(ID|OID) EVENTNAME EVENTDATE VISIT(NAME)? ACTIVITYID "
    "EVENTSEQ FORMSEQ (STUDY)?EVENTREPEATKEY FORMREPEATKEY ITEMGROUP(SEQ|REPEATKEY)"
)


def split_items(export: Form, entry: Entry) -> list[Form]:
    """The export's forms, or the export itself if it is not of this kind."""
    item, value, subject = map(export.find, (_ITEM, _VALUE, vocabulary.SUBJECT))
    if not (item and value and subject):
        return [export]
    places = (export.find(Synonyms(names)) for names in _PLACES.names.split())
    by = [subject.name, *(each.name for each in places if each)]
    items = {"name": item.name, "value": value.name, "by": by}
    kind = export.find(_FORM)
    forms = []
    for code in kind.seen if kind and kind.seen else [""]:
        rows = export.dataset.take(kind.column.among(code)) if kind and code else export.dataset
        name = phrase(code).replace(" ", "_") or export.name
        try:
            form = Form.of(
                gather_items(replace(rows, name=name), Items.model_validate(items), entry)
            )
        except ReadError:
            form = Form.of(replace(rows, name=name))
        form.settings = [Line("file", entry.sources[0].name, "")]
        if kind and code:
            column, text = kind.name.replace('"', '""'), code.replace("'", "''")
            form.settings.append(Line("where", f"\"{column}\" = '{text}'"))
        form.settings.append(Line("items", items, guess("one row an item")))
        forms.append(form)
    return forms
