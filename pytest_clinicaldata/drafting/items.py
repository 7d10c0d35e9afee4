"""Proposing a dataset for each form of an export that has one row an item."""

from dataclasses import replace

from pytest_clinicaldata.config.datasets import Items
from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.forms import Form, phrase, sql_text
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.vocabulary import Synonyms
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.mapping.entry import Entry
from pytest_clinicaldata.mapping.items import gather_items

_ITEM = Synonyms("ITEM(ID|OID) ITEMNAME|FIELDNAME")
_VALUE = Synonyms("ITEMVALUE VALUE")
_FORM = Synonyms("FORM(ID|OID) FORM(NAME)?")
_PLACES = Synonyms(
    "SITECODE SUBJECTSEQ (STUDY)?EVENT(ID|OID) EVENTNAME EVENTDATE VISIT(NAME)? ACTIVITYID "
    "EVENTSEQ FORMSEQ (STUDY)?EVENTREPEATKEY FORMREPEATKEY"
)
_GROUP_REPEAT = Synonyms("ITEMGROUP(SEQ|REPEATKEY)")
_LABEL = Synonyms("ITEM(EXPORT)?LABEL")


def split_items(export: Form, entry: Entry) -> list[Form]:
    """The export's forms, or the export itself if it is not of this kind."""
    item, value, subject = map(export.find, (_ITEM, _VALUE, vocabulary.SUBJECT))
    if not (item and value and subject):
        return [export]
    places = (export.find(Synonyms(names)) for names in _PLACES.names.split())
    by = [subject.name, *(each.name for each in places if each)]
    kind, repeat, label = map(export.find, (_FORM, _GROUP_REPEAT, _LABEL))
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
        form.settings = [Line("file", entry.sources[0].name, "")]
        if kind and code:
            form.keep_where(f"{kind.sql} = {sql_text(code)}")
        form.settings.append(Line("items", items, guess("one row an item")))
        forms.append(form)
    return forms
