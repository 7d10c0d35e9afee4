"""Proposing a filter for the records that were deleted, and are in the export all the same."""

from collections import defaultdict

import numpy as np

from pytest_clinicaldata.drafting.evidence.values import yes_or_no
from pytest_clinicaldata.drafting.fields import Field
from pytest_clinicaldata.drafting.forms import Form, sql_text
from pytest_clinicaldata.drafting.words import mentions, words_of

_GONE = "deleted, voided, removed, inactive, inactivated, archived, obsolete"
_THERE = "active, valid"
_AROUND = frozenset({"record", "row", "line", "flag", "yn", "status", "soft", "indicator"})
_OPPOSITE = {"0": "1", "N": "Y", "NO": "YES", "FALSE": "TRUE", "F": "T"}
_OPPOSITE |= {yes: no for no, yes in _OPPOSITE.items()}


def propose_deletions(forms: list[Form]) -> None:
    """A flag of two values, whose name, words or nearly empty rows show what it marks."""
    flags: dict[str, dict[Form, Field]] = defaultdict(dict)
    for form in forms:
        for each in (each for each in form.fields if len(each.seen) <= 2 and not each.is_date):
            flags[each.code][form] = each
    for held in flags.values():
        everywhere = len(held) > 1 and len(held) >= 0.8 * len(forms)
        if marks := _marks(held, everywhere):
            for form, each in held.items():
                # A column that holds true and false in one file may be empty in the next.
                condition = f"upper({each.sql}) NOT IN ({sql_text(*marks)}) OR missing({each.sql})"
                if all(map(str.isdigit, marks)):
                    condition = f"{each.sql} NOT IN ({', '.join(marks)}) OR missing({each.sql})"
                form.drop([each])
                form.keep_where(condition, "deleted records", ~each.column.among(*marks))


def _marks(held: dict[Form, Field], everywhere: bool) -> list[str]:
    """The values that mark a deleted record, if this is such a flag."""
    first = next(iter(held.values()))
    meanings = {code.upper(): text for f in held.values() for code, text in f.meanings.items()}
    if not 0 < len(meanings) <= 2:
        return []
    answers = {code: yes_or_no(text) for code, text in meanings.items()}
    # A disease is active or inactive too, and a catheter is removed, but only on their own forms.
    plain = everywhere or first.says("deleted, voided, record active", _AROUND) >= 0.9
    if not plain:
        return []
    marks: list[str] = []
    if not all(answers.values()):
        marks = [code for code, text in meanings.items() if mentions(words_of(text), _GONE)]
    elif first.mentions(_GONE) or first.says(_GONE, _AROUND) >= 0.7 or first.mentions(_THERE):
        wanted = "Y" if first.mentions(_GONE) or not first.mentions(_THERE) else "N"
        marks = [code for code, answer in answers.items() if answer == wanted]
        return marks or [_OPPOSITE[code] for code in answers if code in _OPPOSITE]
    marks = marks or [code for code in meanings if everywhere and _nearly_empty(held, code)]
    marked = sum(int(each.column.among(*marks).sum()) for each in held.values())
    return marks if marked < 0.3 * sum(len(form.dataset) for form in held) else []


def _nearly_empty(held: dict[Form, Field], value: str) -> bool:
    """Whether the records with a value answer next to nothing, in more than one form."""
    shares = []
    for form, flag in held.items():
        marked = flag.column.among(value)
        own = [each.column.present for each in form.fields if not each.shared and each is not flag]
        if own and marked.any() and not marked.all():
            filled = np.mean(own, axis=0)
            shares.append(filled[marked].mean() / max(filled[~marked].mean(), 0.01))
    return len(shares) > 1 and max(shares) < 0.25
