"""Proposing the variables of a disposition form, which its terms tell better than its names."""

import re
from dataclasses import replace

import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.codes import propose_coded
from pytest_clinicaldata.drafting.forms import Field, Form, phrase
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.study.facts.disposition import is_milestone
from pytest_clinicaldata.study.mapping.values import first_present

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
    steps: dict[str, object] = {}
    meanings = {code: text for each in sources[::-1] for code, text in _meanings(each).items()}
    if completed:
        meanings |= {
            code: "COMPLETED"
            for code, text in _meanings(completed).items()
            if text.upper() in ("Y", "YES") and code not in _meanings(reason)
        }
    if any(code != text for code, text in meanings.items()):
        steps["values"] = meanings
    if len(sources) > 1 or not form.has("DSDECOD"):
        names = [each.name for each in sources]
        merged = replace(reason, mapping={"from": names if len(names) > 1 else names[0]})
        form.propose("DSDECOD", merged, "", **steps)
    if other and not form.has("DSCAT"):
        _propose_categories(form, sources, blank)


def _meanings(found: Field) -> dict[str, str]:
    return {value: value for value in found.seen} | dict(found.choices)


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
