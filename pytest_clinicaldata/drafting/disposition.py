"""Proposing the variables of a disposition form, which its terms tell better than its names."""

import re
from dataclasses import replace

import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.codes import propose_coded, yes_or_no
from pytest_clinicaldata.drafting.forms import Field, Form, phrase
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.mapping.values import first_present
from pytest_clinicaldata.study.facts.disposition import is_milestone

_MOST_TERMS = 25
_STANDARD_TERM = (
    "completed|randomi[sz]ed|screen failure|adverse event|death|lost to follow up|other"
    "|lack of efficacy|physician decision|protocol (violation|deviation)|withdrawal by subject"
    "|progressive disease|pregnancy|study terminated by sponsor|informed consent obtained"
)
_PART = "(end of )?(study|trial|(study )?(treatment|drug)|screening|follow up)( .*)?"


def recognise_by_terms(form: Form) -> None:
    """Find the standard term, and the part of the study that it ends, whatever their names."""

    def holding(pattern: str) -> Field | None:
        for each in form.fields:
            terms = [phrase(each.choices.get(value, value)) for value in each.seen]
            if len(terms) > 1 and all(re.fullmatch(pattern, term) for term in terms):
                return each
        return None

    codes = {each.code for each in form.fields}
    if "DSDECOD" not in codes and (standard := holding(_STANDARD_TERM)):
        propose_coded(form, "DSDECOD", standard)
        if "DSTERM" not in codes and (free := form.find(vocabulary.VARIABLES["DS"]["DSDECOD"])):
            propose_coded(form, "DSTERM", free)
    if "DSSCAT" not in codes and (part := holding(_PART)):
        propose_coded(form, "DSSCAT", part)


def complete_disposition(form: Form) -> None:
    """Many forms ask for a reason only where there is one, and keep other answers beside it."""
    reason = form.taken.get("DSDECOD") or form.taken.get("DSTERM")
    if reason is None:
        return
    completed, other = form.find(vocabulary.COMPLETION), form.find(vocabulary.OTHER_REASON)
    blank = reason.column.missing
    if other and not (blank & other.column.present).any():
        other = None
    sources = [each for each in (reason, completed, other) if each]
    if len(sources) > 1:
        names = [_decoded(form, each, each is completed) for each in sources]
        form.columns.pop("DSDECOD", None)
        form.propose("DSDECOD", replace(reason, mapping={"from": names}))
    elif not form.has("DSDECOD"):
        propose_coded(form, "DSDECOD", reason)
    if other and not completed and not reason.choices and not form.has("DSCAT"):
        _propose_categories(form, sources, blank)


def _decoded(form: Form, found: Field, is_completion: bool) -> str:
    """The variable with a field's terms. Each has its own, for the code 1 differs between them."""
    meanings = {value: value for value in found.seen} | dict(found.choices)
    if is_completion:
        answers = {"Y": "COMPLETED", "N": ""}
        meanings = {code: answers.get(yes_or_no(text), text) for code, text in meanings.items()}
    if all(code == text for code, text in meanings.items()):
        return found.name
    name = f"{found.code}_TERM"
    form.propose(name, found, "", values=meanings)
    return name


def _propose_categories(form: Form, sources: list[Field], no_reason: arrays.Mask) -> None:
    """A term with no reason is another event, if its subjects mostly have a reason as well."""
    terms = replace(sources[0].column, values=first_present([f.column.text for f in sources]))
    milestone = is_milestone(replace(form.dataset, mapped={"DSDECOD": terms}))
    subjects = pd.Series(form.taken["USUBJID"].column.text)
    ended = subjects.isin(subjects[~no_reason & ~milestone]).to_numpy()
    words = arrays.distinct(arrays.compact(terms.words))
    if len(words) > _MOST_TERMS:
        return
    categories: dict[str, str] = {}
    for term in words:
        records = terms.among(term)
        if milestone[records].any():
            categories[term] = "PROTOCOL MILESTONE"
        elif no_reason[records].all() and ended[records].mean() > 0.5:
            categories[term] = "OTHER EVENT"
        else:
            categories[term] = "DISPOSITION EVENT"
    if "OTHER EVENT" in categories.values():
        mapping = {"from": [each.name for each in sources], "values": categories}
        form.columns["DSCAT"] = Line("DSCAT", mapping, guess("from the terms seen so far"))
