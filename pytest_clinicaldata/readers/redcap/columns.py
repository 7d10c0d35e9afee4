"""Which column of an export is which field of the dictionary, under names or under labels."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from pytest_clinicaldata.readers.design import Field
from pytest_clinicaldata.readers.redcap.dictionary import plain_text
from pytest_clinicaldata.readers.table import Variable

EVENT, INSTRUMENT, INSTANCE = (
    "redcap_event_name",
    "redcap_repeat_instrument",
    "redcap_repeat_instance",
)
_CONTEXT = {
    "eventname": EVENT,
    "repeatinstrument": INSTRUMENT,
    "repeatinstance": INSTANCE,
    "dataaccessgroup": "redcap_data_access_group",
    "surveyidentifier": "redcap_survey_identifier",
    "surveytimestamp": "redcap_survey_timestamp",
}
_KEPT_OF_A_CUT_LABEL = 20


def match_columns(fields: Sequence[Field], variables: Sequence[Variable]) -> dict[str, str]:
    """The delivered name of each field and of REDCap's own columns. Empty for another file."""
    known = {field.name.lower() for field in fields}
    by_name = {
        name: variable.name
        for variable in variables
        if (name := variable.name.lower()) in known
        or name in _CONTEXT.values()
        or "___" in name
        or name.endswith("_timestamp")
    }
    found = by_name if 2 * len(by_name) > len(variables) else _by_label(fields, variables)
    is_export = fields[0].name.lower() in found and 2 * len(found) > len(variables)
    return found if is_export else {}


def _by_label(fields: Sequence[Field], variables: Sequence[Variable]) -> dict[str, str]:
    """Labels repeat and may be cut, so their order decides."""
    headings = {each.name: _plain(each.heading or each.name) for each in variables}
    labels = [_plain(field.label) for field in fields]
    own = _CONTEXT.keys() - set(labels)
    found = {_CONTEXT[heading]: name for name, heading in headings.items() if heading in own}
    names = [name for name, heading in headings.items() if heading not in own]
    matcher = SequenceMatcher(None, labels, [headings[name] for name in names], autojunk=False)
    for how, start, end, first, last in matcher.get_opcodes():
        if end - start == last - first:
            for at, name in zip(range(start, end), names[first:last], strict=True):
                alike = labels[at].startswith(headings[name][:_KEPT_OF_A_CUT_LABEL])
                if how == "equal" or alike or len(names) == len(fields) > 2 * (end - start):
                    found[fields[at].name.lower()] = name
    return found


def _plain(label: str) -> str:
    return re.sub(r"[\W_]", "", plain_text(label)).casefold()
