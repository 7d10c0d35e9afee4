"""Proposing filters for the rows that record nothing, and would each raise several queries."""

import re

from pytest_clinicaldata.drafting.evidence.ranking import REFUTES
from pytest_clinicaldata.drafting.evidence.values import flag, yes_or_no
from pytest_clinicaldata.drafting.fields import Field
from pytest_clinicaldata.drafting.forms import Form, sql_none_of
from pytest_clinicaldata.drafting.words import phrase

_TOTALS = re.compile(r"(grand |sub)?totals?( .*)?|sum|summe|gesamt|mean|average")
_NO = {"Y": "N", "Yes": "No", "YES": "NO", "yes": "no", "1": "0"}


def propose_filters(form: Form) -> None:
    # With one row an item, a condition applies to rows or to records, and not to both.
    if "items" not in form.settings:
        _leave_out_totals(form)
        _leave_out_nothing_to_report(form)
    if form.domain == "SV" and (date := form.taken.get("SVSTDTC")):
        _leave_out_visits_to_come(form, date)


def _leave_out_totals(form: Form) -> None:
    if not (subject := form.subject):
        return
    if totals := [each for each in subject.seen if _TOTALS.fullmatch(phrase(each))]:
        form.keep_where(sql_none_of(subject, *totals), "a row of totals is no record")


def _leave_out_visits_to_come(form: Form, date: Field) -> None:
    """A calendar lists the visits that are planned or were missed, with a status and no date."""
    for each in (each for each in form.fields if 1 < len(each.seen) <= 6):
        undated = [v for v in each.seen if not date.column.present[each.column.among(v)].any()]
        if undated and each.mentions("status, state, performed, done, occurred, attended"):
            condition = f"{sql_none_of(each, *undated)} OR NOT missing(SVSTDTC)"
            form.keep_where(condition, "visits that did not take place")
            return


def _leave_out_nothing_to_report(form: Form) -> None:
    """A log that opens with "Any events?" has a row for the answer No. One with a term is kept."""
    topics = (form.taken.get(form.domain + ending) for ending in ("TERM", "TRT", "TEST"))
    if not (topic := next(filter(None, topics), None)):
        return
    for question in (each for each in form.fields if flag(each) > REFUTES):
        asks_for_none = any(words[:1] in (("no",), ("none",)) for words in question.wordings)
        asks_for_any = any("any" in words for words in question.wordings)
        asks_for_any |= question.code.removeprefix(form.domain) in ("YN", "PERF", "ANY")
        if asks_for_any or asks_for_none:
            _leave_out(form, topic, question, "Y" if asks_for_none else "N")


def _leave_out(form: Form, topic: Field, question: Field, nothing: str) -> None:
    answers = {code: yes_or_no(text) or yes_or_no(code) for code, text in question.meanings.items()}
    noes = [code for code, answer in answers.items() if answer == nothing]
    denied = question.column.among(*noes)
    if topic.column.present[denied].sum() > denied.sum() / 2:
        return  # It asks something else, such as whether any treatment was given.
    if not noes and question.code.endswith("YN"):
        noes = [_NO[code] for code in answers if code in _NO]
    if noes:
        form.keep_where(
            f"{sql_none_of(question, *noes)} OR NOT missing({topic.sql})",
            "the answer that there is nothing to report is no record",
        )
