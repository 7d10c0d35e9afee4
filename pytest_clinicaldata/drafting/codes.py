"""Proposing ``values`` for the variables that have a closed code list."""

import re
from collections.abc import Mapping

from pytest_clinicaldata.drafting.forms import Field, Form, phrase
from pytest_clinicaldata.tables.column import word

CodeList = Mapping[str, str]
"""Each standard term, and a pattern for the lower-case words that mean it. The first match wins."""

_UNKNOWN = r"u|unk|unknown|not (known|reported|disclosed)( .*)?|unknown .*"
_YES_NO = {"Y": "y|yes|true|checked|serious", "N": "n|no|false|unchecked|no[nt] serious"}
_RESOLVED = "(recovered|resolved)( recovered| resolved)?"
_FLAGS = re.compile(
    r"DTHFL|..(OCCUR|PRESP)|AE(SER|SDTH|SLIFE|SHOSP|SDISAB|SCONG|SMIE|SCAN|SOD|CONTRT)"
)
_CODE_LISTS: dict[str, CodeList] = {
    "SEX": {"M": "m|male|man", "F": "f|female|woman", "U": _UNKNOWN, "INTERSEX": "intersex"},
    "AESEV": {
        term: rf"(grade )?(\d )?{term.lower()}( .*)?" for term in ("MILD", "MODERATE", "SEVERE")
    },
    "AEOUT": {
        "FATAL": "fatal|death|died",
        "NOT RECOVERED/NOT RESOLVED": "not (yet )?(recovered|resolved).*|ongoing|continuing",
        "RECOVERED/RESOLVED": f"{_RESOLVED}( (without|no) .*)?",
        "RECOVERED/RESOLVED WITH SEQUELAE": f"{_RESOLVED} with (sequel|residual).*",
        "RECOVERING/RESOLVING": "(recovering|resolving|improving).*",
        "UNKNOWN": _UNKNOWN,
    },
}
_SPELLED = {"Y": "Yes", "N": "No", "M": "Male", "F": "Female", "U": "Unknown"}
_USUAL_NUMBERS = {
    "SEX": {"1": "M", "2": "F"},
    "AESEV": {"1": "MILD", "2": "MODERATE", "3": "SEVERE"},
}
_MOST_VALUES = 30


def propose_coded(form: Form, name: str, found: Field) -> None:
    """Map a field, with the meaning of its values if they are not the standard ones."""
    terms = _code_list(name)
    meanings = {value: value for value in found.seen[:_MOST_VALUES]} | dict(found.choices)
    if not terms:
        coded = {code: text for code, text in found.choices.items() if code != text}
        form.propose(name, found, "", **({"values": coded} if coded else {}))
    elif all(word(value) in terms for value in meanings) and (meanings or found.code == name):
        form.propose(name, found)
    elif not found.choices and meanings and all(value.isdigit() for value in meanings):
        _propose_numbers(form, name, found)
    else:
        _propose_words(form, name, found, meanings, terms)


def yes_or_no(answer: str) -> str:
    """Y or N, or empty text if the answer is neither."""
    words = {"1": "yes", "0": "no"}.get(answer, phrase(answer))
    return next((term for term, pattern in _YES_NO.items() if re.fullmatch(pattern, words)), "")


def _code_list(name: str) -> CodeList:
    if not _FLAGS.fullmatch(name):
        return _CODE_LISTS.get(name, {})
    return _YES_NO if name in ("AESER", "DTHFL") or "PRESP" in name else _YES_NO | {"U": _UNKNOWN}


def _propose_numbers(form: Form, name: str, found: Field) -> None:
    usual = _USUAL_NUMBERS.get(name, {})
    if _FLAGS.fullmatch(name):
        usual = {"1": "Y", "2" if "2" in found.seen and "0" not in found.seen else "0": "N"}
    if set(found.seen) <= usual.keys():
        form.propose(name, found, "compare these codes with the CRF", values=usual)
    else:
        form.taken[name] = found
        form.notes.append(
            f"To do: {found.name} has the codes {', '.join(found.seen[:_MOST_VALUES])}. Give their "
            f'meanings, as in {name} = {{ from = "{found.name}", values = {{ 1 = "..." }} }}.'
        )


def _propose_words(
    form: Form, name: str, found: Field, meanings: Mapping[str, str], terms: CodeList
) -> None:
    values: dict[str, str] = {}
    strange: list[str] = []
    for code, meaning in meanings.items():
        words = phrase(meaning)
        term = next((term for term, pattern in terms.items() if re.fullmatch(pattern, words)), "")
        if not term:
            strange.append(meaning)
        elif word(code) not in map(word, values):
            values[code] = term
    if meanings and not values:
        form.notes.append(f"To do: {found.name} may be {name}, but its values are not understood.")
        return
    if not found.choices:
        # The next transfer may bring the answers that nobody has given yet.
        short = all(word(code) == term for code, term in values.items()) and bool(values)
        unseen = (term for term in terms if term not in values.values() and term != "INTERSEX")
        values |= {term if short else _SPELLED.get(term, term): term for term in list(unseen)}
    remark = f"not understood, so reported until listed: {', '.join(strange)}" if strange else ""
    form.propose(name, found, remark, values=values)
