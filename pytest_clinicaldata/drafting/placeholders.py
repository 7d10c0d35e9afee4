"""Proposing filters for the rows that record nothing, and would each raise several queries."""

import re

from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.codes import yes_or_no
from pytest_clinicaldata.drafting.forms import Form, phrase, sql_text

_TOTALS = re.compile(r"(grand |sub)?totals?( .*)?|sum|summe|gesamt|mean|average")
_NO = {"Y": "N", "Yes": "No", "YES": "NO", "yes": "no", "1": "0"}


def propose_filters(form: Form) -> None:
    # With one row an item, a condition applies to rows or to records, and not to both.
    if not any(line.key == "items" for line in form.settings):
        _leave_out_totals(form)
        _leave_out_nothing_to_report(form)


def _leave_out_totals(form: Form) -> None:
    subject = form.taken.get("USUBJID")
    totals = [each for each in subject.seen if _TOTALS.fullmatch(phrase(each))] if subject else []
    if subject and totals:
        listed = ", ".join(map(sql_text, totals))
        condition = f"{subject.sql} NOT IN ({listed}) OR missing({subject.sql})"
        form.keep_where(condition, "a row of totals is no record")


def _leave_out_nothing_to_report(form: Form) -> None:
    """A log that opens with "Any events?" has a row for the answer No. One with a term is kept."""
    topics = (form.taken.get(form.domain + ending) for ending in ("TERM", "TRT", "TEST"))
    topic, question = next(filter(None, topics), None), form.find(vocabulary.ANYTHING_TO_REPORT)
    if not (topic and question):
        return
    meanings = {value: value for value in question.seen} | dict(question.choices)
    answers = {code: yes_or_no(text) for code, text in meanings.items()}
    noes = [code for code, answer in answers.items() if answer == "N"]
    denied = question.column.among(*noes)
    if topic.column.present[denied].sum() > denied.sum() / 2:
        return  # It asks something else, such as whether any treatment was given.
    if not noes and question.code.endswith("YN"):
        noes = [_NO[code] for code in answers if code in _NO]
    if noes:
        listed = ", ".join(map(sql_text, noes))
        form.keep_where(
            f"{question.sql} NOT IN ({listed}) OR missing({question.sql}) "
            f"OR NOT missing({topic.sql})",
            "the answer that there is nothing to report is no record",
        )
