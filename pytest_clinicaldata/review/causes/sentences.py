"""A cause in words, for its owner. A finding's own message is written for a site."""

import re
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pytest_clinicaldata import arrays
from pytest_clinicaldata.config.section import Owner
from pytest_clinicaldata.review.causes.batches import Batch

OF_FORM = " The same holds for other tests of this visit."

_REQUEST = re.compile(r"(?<=[.?!]) Please .*", re.DOTALL)
_ACTIONS: dict[Owner, str] = {
    "site": "Ask the sites.",
    "coder": "Correct the coding.",
    "programmer": "Correct the program or its specification.",
    "vendor": "Ask the vendor to correct them in the next transfer.",
    "data manager": "Follow these up together.",
}
_NOT_THE_SITES = "This is too regular for slips at sites: correct the mapping or the program."
_TEXT = pa.large_string()
_TREATMENTS = ("EX", "EC", "DA")


def _series(sentences: Sequence[str]) -> pd.Series:
    return pd.Series(sentences, dtype="str")


def _statement(message: str) -> str:
    """A message without what it asks of a site."""
    text = _REQUEST.sub("", message).strip()
    return text if text.endswith((".", "?", "!")) else f"{text}."


def _action(first: Batch, owner: Owner) -> str:
    moved = first.result.owner == "site" and owner == "programmer"
    return _NOT_THE_SITES if moved else _ACTIONS[owner]


def _messages(batch: Batch) -> list[str]:
    return list(batch.text("message").tolist())


def whole(first: Batch, batch: Batch, owner: Owner, regular: bool) -> pd.Series:
    """All that one test found of some variables."""
    result = batch.result
    where = f"In nearly every record of {result.dataset}" if regular else f"In {result.dataset}"
    action = _action(first, owner) if regular else _ACTIONS[owner]
    same = len(batch.text("message").categories) == 1
    if same and not batch.numbers("row").any():
        return _series([f"{where}: {first.message}"])
    what = _statement(first.message)
    if not same:
        what = f"{_statement(result.title)} For example: {what}"
    return _series([f"{where}: {what} {action}"])


def offset(first: Batch, amount: float) -> pd.Series:
    side = "more" if amount > 0 else "less"
    return _series(
        [
            f"{_statement(first.result.title)} It is {abs(amount):g} {side} than expected each "
            "time, so one rule of derivation is wrong. Correct it and derive the values again."
        ]
    )


def of_test(first: Batch, owner: Owner, regular: bool) -> pd.Series:
    where, records = "In some", "records"
    if regular:
        where, records = ("In many", records) if first.computed else ("In nearly every", "record")
    action = _action(first, owner) if regular else _ACTIONS[owner]
    return _series(
        [
            f"{where} {test} {records} of {first.result.dataset}: "
            f"{_statement(first.result.title)} For example: {_statement(message)} {action}"
            for test, message in zip(first.text("topic").tolist(), _messages(first), strict=True)
        ]
    )


def of_visit(first: Batch) -> pd.Series:
    return _series(
        [
            f"At {visit}, for many subjects: {_statement(first.result.title)} For example: "
            f"{_statement(message)} Find out what each date stands for before you ask the sites."
            for visit, message in zip(first.text("visit").tolist(), _messages(first), strict=True)
        ]
    )


def same_value(first: Batch, owner: Owner) -> pd.Series:
    action = _ACTIONS[owner] if owner == "coder" else "Many subjects have it: map it, or allow it."
    where = f"In {first.result.dataset}"
    return _series(
        [
            where + f', for "{value}"' * (value not in text) + f": {_statement(text)} {action}"
            for value, text in zip(first.values[0].tolist(), _messages(first), strict=True)
        ]
    )


def of_term(first: Batch) -> pd.Series:
    pairs = zip(first.text("topic").tolist(), _messages(first), strict=True)
    return _series(
        [
            text if term.casefold() in text.casefold() else f'The term "{term}": {text}'
            for term, text in pairs
        ]
    )


def of_record(batch: Batch, parts: Sequence[str]) -> pd.Series:
    """The message, after the subject and those ``parts`` that tell it from the subject's others."""
    if batch.result.domain in _TREATMENTS:
        parts = [part for part in parts if part != "topic"]
    dataset = batch.result.dataset
    details = arrays.strings(batch.text("message"))
    columns = [batch.subjects, *map(batch.text, parts)]
    places = [pa.array(arrays.strings(text).array) for text in columns]
    places = [pc.if_else(pc.equal(text, ""), None, text) for text in places]
    where = _joined(" ", "Subject", places[0])
    if where.null_count:
        rows = batch.numbers("row")
        record = _joined(" ", "record", pa.array(rows, mask=rows == 0).cast(_TEXT))
        where = where.fill_null(_joined(", ", f"In {dataset}", record, null_handling="skip"))
    place = _joined(", ", where, *places[1:], null_handling="skip")
    sentences = pd.Series(_joined(": ", place, pa.array(details.array)), dtype="str")
    # The message may have said it all.
    return details if not parts and batch.message.startswith("Subject ") else sentences


def _joined(separator: str, *texts: str | pa.Array, **options: str) -> pa.Array:
    pieces = (pa.scalar(t, _TEXT) if isinstance(t, str) else t for t in (*texts, separator))
    return pc.binary_join_element_wise(*pieces, **options)


def one_date(subjects: pd.Series, days: pd.Series, messages: pd.Series) -> pd.Series:
    """Several findings that turn on one date. ``messages`` has the most important of each."""
    ask = ". Please confirm or correct it first. "
    return (
        "Subject " + subjects + ": Several records conflict over the date " + days + ask + messages
    )
