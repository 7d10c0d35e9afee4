"""Proposing each form's domain, and the variables that the domain's checks need."""

import re

from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.codes import propose_coded
from pytest_clinicaldata.drafting.dates import gather_date_parts, propose_dates
from pytest_clinicaldata.drafting.disposition import complete_disposition, recognise_by_terms
from pytest_clinicaldata.drafting.forms import Field, Form, phrase
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.measurements import (
    cdash_tests,
    find_tests,
    propose_tests,
    stated_unit,
    vital_signs,
)
from pytest_clinicaldata.tables.standard import DOMAINS, infer_domain

_FILLER = re.compile(r"\d+|\b(raw|data|form|log|export|crf)\b")
_NO_VISITS = ("AE", "CM", "DM", "DS", "DV", "MH", "")
_DRAFTED_FINDINGS = frozenset({"DA", "EG", "LB", "PC", "PE", "QS", "RS", "SC", "TR", "TU", "VS"})


def propose_domain(form: Form, has_demographics: bool) -> None:
    """Set a form's domain from its name, or else from its fields."""
    named, prefixes = domain_by_name(form), cdash_tests(form)[1] & DOMAINS
    start = form.name[:2].upper()
    if named:
        form.domain = named
    elif len(prefixes) == 1:
        form.domain = prefixes.pop()
    elif start in _DRAFTED_FINDINGS and cdash_tests(form)[0]:
        form.domain = start
    elif {"SYSBP", "DIABP"} <= vital_signs(form).keys():
        form.domain = "VS"
    elif not has_demographics and _describes_subjects(form):
        form.domain = "DM"


def domain_by_name(form: Form) -> str:
    texts = (form.name, form.title, form.dataset.table.label)
    titles = [_FILLER.sub(" ", phrase(text)) for text in texts]
    titled = (
        domain
        for domain, pattern in vocabulary.DOMAIN_NAMES.items()
        if any(re.fullmatch(pattern, " ".join(title.split())) for title in titles)
    )
    codes = {each.code for each in form.fields}
    return infer_domain(form.name, codes) or infer_domain(form.title, codes) or next(titled, "")


def _describes_subjects(form: Form) -> bool:
    subject, wanted = form.taken.get("USUBJID"), vocabulary.VARIABLES["DM"]
    once_each = subject is not None and len(subject.seen) >= 0.9 * len(form.dataset)
    has_age = form.find(wanted["AGE"]) or form.find(vocabulary.BIRTH)
    return bool(once_each and form.find(wanted["SEX"]) and has_age)


def propose_variables(form: Form) -> None:
    """Map what the checks of the form's domain need."""
    if not form.domain:
        return
    gather_date_parts(form)
    findings = form.domain not in vocabulary.VARIABLES
    tests = find_tests(form) if findings and not form.has(f"{form.domain}TESTCD") else {}
    if findings and not tests and not _has_one_test_a_record(form):
        return
    propose_tests(form, tests)
    if form.domain not in _NO_VISITS:
        for name, synonyms in (("VISITNUM", vocabulary.VISIT_NUMBER), ("VISIT", vocabulary.VISIT)):
            if found := form.find(synonyms):
                form.propose(name, found)
    propose_dates(form)
    if form.domain == "DS":
        recognise_by_terms(form)
    wanted = vocabulary.VARIABLES.get(form.domain, vocabulary.FINDINGS)
    for pattern, synonyms in wanted.items():
        name = pattern.replace("--", form.domain)
        if name in form.taken or (tests and pattern not in ("--TPT", "--POS", "--CAT", "--SPEC")):
            continue
        if found := form.named(name) or form.find(synonyms):
            amount_in_words = pattern == "--DOSE" and found.seen and found.column.kind != "number"
            propose_coded(form, f"{form.domain}DOSTXT" if amount_in_words else name, found)
    test = form.taken.get(f"{form.domain}TEST")
    if test and not form.has(f"{form.domain}TESTCD"):
        form.propose(f"{form.domain}TESTCD", test)
    if form.domain == "DM":
        _complete_demographics(form)
    if form.domain == "DS":
        complete_disposition(form)
    if form.domain in ("EX", "EC"):
        _complete_exposure(form)


def _has_one_test_a_record(form: Form) -> bool:
    """If not, the form is left without a domain, for the domain's checks would all misfire."""
    names = (vocabulary.FINDINGS[name] for name in ("--TESTCD", "--TEST"))
    # Returns may share the record of a dispense. On records of their own they need a test.
    dispensing = form.domain == "DA" and (
        form.find(vocabulary.DISPENSED) or not any("RET" in each.code for each in form.fields)
    )
    if dispensing or any(map(form.find, names)):
        return True
    form.notes.append(
        f"It may be {form.domain}, but no test or result was recognised. To get that domain's "
        "checks, set domain and map them."
    )
    form.domain = ""
    return False


def _complete_demographics(form: Form) -> None:
    boxes = [
        each
        for each in form.fields
        if each.code.startswith("RACE")
        and len(each.seen) <= 2
        and not re.search("OTH|SP(EC|$)", each.code if _is_free_text(each) else "")
    ]
    if len(boxes) > 1 and not form.has("RACE"):
        labels = {each.name: each.choices.get("1", "") for each in boxes}
        ticks = labels if all(labels.values()) else list(labels)
        form.columns["RACE"] = Line("RACE", {"checkboxes": ticks})


def _complete_exposure(form: Form) -> None:
    """A form for one drug prints its name and unit, and does not ask for them."""
    treatment, unit = f"{form.domain}TRT", f"{form.domain}DOSU"
    if not form.has(treatment):
        remark = guess("the form names no treatment")
        form.columns[treatment] = Line(treatment, {"value": "STUDY DRUG"}, remark)
    dose = form.taken.get(f"{form.domain}DOSE")
    if dose and not form.has(unit):
        if found := form.named(f"{dose.name}_UN"):
            form.propose(unit, found)
        elif stated := stated_unit(dose):
            form.columns[unit] = Line(unit, {"value": stated})


def _is_free_text(found: Field) -> bool:
    return not found.seen or any(len(value) > 1 for value in found.seen)
