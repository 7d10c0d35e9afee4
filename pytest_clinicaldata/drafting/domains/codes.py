"""Proposing ``values`` for the variables that have a closed code list."""

import re

from pytest_clinicaldata.drafting.domains.vocabulary import GRADES, OUTCOMES, SEVERITIES, SEXES
from pytest_clinicaldata.drafting.evidence.values import (
    UNKNOWN,
    YES_NO,
    CodeList,
    is_bare_code,
    term_of,
)
from pytest_clinicaldata.drafting.fields import Field
from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.tables.column import word

_FLAGS = re.compile(
    r"DTHFL|..(OCCUR|PRESP|ONGO)|AE(SER|SDTH|SLIFE|SHOSP|SDISAB|SCONG|SMIE|SCAN|SOD|CONTRT)"
)
_RANGES = {"LOW": "l|low", "HIGH": "h|high", "NORMAL": "n|normal", "ABNORMAL": "a|abnormal"}
_CODE_LISTS: dict[str, CodeList] = {
    "SEX": SEXES,
    "AESEV": SEVERITIES,
    "AETOXGR": GRADES,
    "AEOUT": OUTCOMES,
    "LBNRIND": _RANGES,
}
_SPELLED = {"Y": "Yes", "N": "No", "M": "Male", "F": "Female", "U": "Unknown"}
_USUAL_NUMBERS = {
    "SEX": {"1": "M", "2": "F"},
    "AESEV": {"1": "MILD", "2": "MODERATE", "3": "SEVERE"},
}
_MOST_VALUES = 30


def propose_coded(form: Form, name: str, found: Field, doubt: str = "") -> None:
    """Map a field, with the meaning of its values if they are not the standard ones."""
    if name == "AESEV" and _is_graded(found):
        _propose_grade(form, found, doubt)
        return
    terms = _code_list(name)
    if not terms:
        coded = {code: text for code, text in found.choices.items() if code != text}
        form.propose(name, found, "", doubt, **({"values": coded} if coded else {}))
    elif all(word(value) in terms for value in found.meanings) and (
        found.meanings or found.code == name
    ):
        form.propose(name, found, "", doubt)
    elif is_bare_code(found) and name != "AETOXGR":
        _propose_numbers(form, name, found)
    else:
        propose_words(form, name, found, terms, doubt)


def _is_graded(found: Field) -> bool:
    """Whether it has ordered levels that mild, moderate and severe cannot hold."""
    answers = found.meanings.values()
    beyond = [term_of(each, GRADES) for each in answers if not term_of(each, SEVERITIES)]
    if is_bare_code(found) and not found.mentions("grade, ctcae"):
        return bool({"4", "5"} & set(beyond))
    return any(beyond)


def _propose_grade(form: Form, found: Field, doubt: str) -> None:
    if not form.has("AETOXGR"):
        propose_coded(form, "AETOXGR", found, doubt)
    if found.name.upper() == "AESEV":
        # Left as it is, each grade would be reported as a severity that is not allowed.
        levels = dict(zip(GRADES, (*SEVERITIES, "SEVERE", "SEVERE"), strict=True))
        grades = {code: term_of(text, GRADES) for code, text in found.meanings.items()}
        values = {code: levels[grade] for code, grade in grades.items() if grade}
        form.propose("AESEV", found, "grades above 3 are severe", values=values)


def _code_list(name: str) -> CodeList:
    if not _FLAGS.fullmatch(name):
        return _CODE_LISTS.get(name, {})
    return YES_NO if name in ("AESER", "DTHFL") or "PRESP" in name else YES_NO | {"U": UNKNOWN}


def _propose_numbers(form: Form, name: str, found: Field) -> None:
    usual = _USUAL_NUMBERS.get(name, {})
    if _FLAGS.fullmatch(name):
        usual = {"1": "Y", "2" if "2" in found.seen and "0" not in found.seen else "0": "N"}
    if set(found.seen) <= usual.keys():
        form.propose(name, found, "", "compare these codes with the CRF", values=usual)
    else:
        form.taken[name] = found
        form.drop([found])
        form.notes.append(
            f"To do: {found.name} has the codes {', '.join(found.seen)}. Give their "
            f'meanings, as in {name} = {{ from = "{found.name}", values = {{ 1 = "..." }} }}.'
        )


def propose_words(form: Form, name: str, found: Field, terms: CodeList, doubt: str) -> None:
    """Map each answer that is understood to its term. The others are left to be reported."""
    values: dict[str, str] = {}
    strange: list[str] = []
    for code in dict.fromkeys((*sorted(list(found.counts)[:_MOST_VALUES]), *found.choices)):
        meaning = found.choices.get(code, code)
        if not (term := term_of(meaning, terms)):
            strange.append(meaning)
        elif word(code) not in map(word, values):
            values[code] = term
    if strange and not values:
        form.notes.append(f"To do: {found.name} may be {name}, but its values are not understood.")
        return
    if not found.choices:
        # The next transfer may bring the answers that nobody has given yet.
        short = all(word(code) == term for code, term in values.items()) and bool(values)
        unseen = (term for term in terms if term not in values.values() and term != "INTERSEX")
        values |= {term if short else _SPELLED.get(term, term): term for term in list(unseen)}
    if strange:
        doubt = f"not understood, so reported until listed: {', '.join(strange)}"
    form.propose(name, found, "", doubt, values=values)
