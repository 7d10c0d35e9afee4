"""Proposing the variables of a disposition form, which its terms tell better than its names."""

from dataclasses import replace

import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting.domains.codes import propose_coded
from pytest_clinicaldata.drafting.evidence import values
from pytest_clinicaldata.drafting.evidence.ranking import FITS, PROVES, SILENT, Wanted, best
from pytest_clinicaldata.drafting.fields import Field
from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.mapping.values import first_present
from pytest_clinicaldata.study.facts.disposition import is_milestone

_MOST_TERMS = 25


def _completion(found: Field) -> float:
    if found.share("(.* )?completed( .*)?") and len(found.seen) <= 4:
        return PROVES if found.share("(in|un)?(complete|verified)") == 0 else FITS
    return values.flag(found) if found.answers else SILENT


_COMPLETION = Wanted("--COMP", "completed, completion", _completion, "study trial status yn")
_OTHER_REASON = Wanted("--OTH", "other", values.text, "specify reason")


def ticked_reasons(form: Form) -> list[Field]:
    """The boxes of a form that has one for each way to end, of which a record ticks one."""
    boxes = [each for each in form.fields if each.seen and set(each.seen) <= {"0", "1"}]
    boxes = [each for each in boxes if not each.shared and not each.choices.keys() - {"0", "1"}]
    ticks = sum(each.column.among("1").astype(int) for each in boxes)
    return boxes if len(boxes) > 2 and pd.Series(ticks).eq(1).mean() >= 0.8 else []


def complete_disposition(form: Form) -> None:
    """Many forms ask for a reason only where there is one, and keep other answers beside it."""
    reason = form.taken.get("DSDECOD") or form.taken.get("DSTERM")
    if reason is None:
        labels = {each.name: each.label or each.words[-1] for each in ticked_reasons(form)}
        if labels:
            doubt = "write COMPLETED for the box that says so"
            form.state("DSDECOD", {"checkboxes": labels}, doubt=doubt)
        return
    if "DSTERM" in form.taken and _is_status(reason):
        # Completed or Discontinued, with the reason beside it.
        status, reason = reason, form.taken["DSTERM"]
        form.fields.append(status)
    completed, other = (
        match.field if (match := best(form, wanted)) else None
        for wanted in (_COMPLETION, _OTHER_REASON)
    )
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


def _is_status(found: Field) -> bool:
    return found.share("completed( .*)?|discontinued|withdrawn|(early )?terminat\\w+") == 1


def _decoded(form: Form, found: Field, is_completion: bool) -> str:
    """The variable with a field's terms. Each has its own, for the code 1 differs between them."""
    meanings = found.meanings
    if is_completion:
        answers = {"Y": "COMPLETED", "N": ""}
        meanings = {
            code: answers.get(values.yes_or_no(text), text) for code, text in meanings.items()
        }
    if all(code == text for code, text in meanings.items()):
        return found.name
    name = f"{found.code[:24]}_TERM"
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
        form.state("DSCAT", mapping, "from the terms seen so far")
