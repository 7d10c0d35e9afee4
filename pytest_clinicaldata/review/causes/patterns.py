"""The patterns within one test's findings. Each takes the findings that it explains."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Integers, Mask, Text
from pytest_clinicaldata.config.section import Owner
from pytest_clinicaldata.model import identity
from pytest_clinicaldata.review.causes import sentences
from pytest_clinicaldata.review.causes.batches import MANY, SEVERAL_SUBJECTS, Batch, is_safety
from pytest_clinicaldata.tables.column import word

Pattern = Literal["regular", "same value", "same test", "one value", "repeat", "slip"]

NEARLY_ALL = 0.9
"""The share of records from which a fault is taken to be a program's."""
SAME_VALUE_SUBJECTS = 10

_DERIVED = re.compile(r"STUDYID|DOMAIN|EPOCH|\w\w(SEQ|DY|STDY|ENDY|BLFL|LOBXFL)")
_CODED = re.compile(
    r"(AE|MH|CM|CE|PR)(DECOD|LLT|LLTCD|PTCD|HLG?T|HLG?TCD|BODSYS|BDSYCD|SOC|SOCCD|CLAS|CLASCD)"
)
_DATE = re.compile(r"DTC$|DAT$|DATE$|DT$")
_ANSWER = re.compile(r"[-+<>=\d\s.,:/T]*|Y|N|YES|NO|POS(ITIVE)?|NEG(ATIVE)?", re.IGNORECASE)
_TRIAL_DESIGN = ("TA", "TD", "TE", "TI", "TM", "TS", "TV")
# A log has a line an event, so its records share nothing for having been entered at one visit.
_LOGS = ("AE", "CE", "CM", "DS", "DV", "HO", "MH", "PR", "SU")


@dataclass(frozen=True, eq=False)
class Grouping:
    """A batch, divided into causes. Those of other batches that have the same id are the same."""

    batch: Batch
    owner: Owner
    pattern: Pattern
    group: Integers
    """For each finding, its place in ``ids`` and ``sentences``."""
    ids: pd.Series
    sentences: pd.Series

    @property
    def individual(self) -> bool:
        """Whether each cause is one subject's, and takes an answer of its own."""
        return self.pattern in ("one value", "repeat", "slip")


def cause_ids(names: Sequence[str], length: int, *columns: Text) -> pd.Series:
    """Ids that rest on nothing but these names and values."""
    digests = identity.digest(length, ((str(n), text) for n, text in enumerate(columns)))
    return "C" + identity.hexadecimal(digests + identity.salt(*names))


def divide(batch: Batch) -> Iterator[Grouping]:
    """Give each finding to the first pattern that explains it."""
    owner = _owner(batch)
    for pattern in _PATTERNS[owner]:
        taken, grouping = pattern(batch, owner)
        if taken.any():
            yield grouping(batch.take(taken))
            if taken.all():
                return
            batch = batch.take(~taken)


def _owner(batch: Batch) -> Owner:
    """A site cannot correct what it never entered."""
    result, about = batch.result, batch.fault.about
    if result.owner_stated or result.owner != "site":
        return result.owner
    derived = about and all(map(_DERIVED.fullmatch, about))
    if derived or result.domain in _TRIAL_DESIGN or re.fullmatch(r"AD\w{2,}", result.domain):
        return "programmer"
    if about and all(map(_CODED.fullmatch, about)):
        return "coder"
    if not batch.numbers("row").any() and not arrays.where(batch.subjects, bool).any():
        return "data manager"
    return "site"


_Found = tuple[Mask, Callable[[Batch], Grouping]]
"""The findings that a pattern explains, and how to divide them."""


def _grouping(
    batch: Batch,
    owner: Owner,
    pattern: Pattern,
    names: Sequence[str],
    columns: Sequence[Text],
    wording: Callable[[Batch], pd.Series],
) -> Grouping:
    """One cause for each combination of values. ``wording`` gets the first finding of each."""
    group = arrays.groups(*columns) if columns else np.zeros(len(batch), dtype=np.int8)
    first = arrays.first_of_each(group) if columns else np.zeros(1, dtype=np.intp)
    ids = cause_ids(names, len(first), *(column[first] for column in columns))
    leading = Batch(batch.result, batch.start, batch.at[first], batch.fault)
    return Grouping(batch, owner, pattern, group, ids, wording(leading))


def _every(batch: Batch, holds: object = True) -> Mask:
    return np.full(len(batch), bool(holds))


def _test(batch: Batch) -> tuple[str, ...]:
    return batch.result.check, batch.result.dataset


def _maker(batch: Batch, owner: Owner) -> Owner:
    """Who corrects a fault that is too regular to be a person's."""
    return "programmer" if owner in ("site", "coder") and not batch.result.owner_stated else owner


def _asks_site(batch: Batch, owner: Owner) -> bool:
    """A site that the study itself names as the owner answers for each record."""
    return _maker(batch, owner) == "site"


def _spread(batch: Batch, group: Integers, column: str) -> Integers:
    """For each finding, the number of distinct subjects or sites in its group."""
    first = arrays.first_of_each(pd.factorize(group * 2**32 + batch.text(column).codes)[0])
    return np.bincount(group[first])[group]


def _widespread(batch: Batch, group: Integers, records: Integers | int) -> Mask:
    size = np.bincount(group)[group]
    found = (size >= MANY) & (size >= NEARLY_ALL * records) & (records > 0)
    if found.any() and arrays.where(batch.subjects, bool).any():
        found &= _spread(batch, group, "subject") >= SEVERAL_SUBJECTS
    return np.asarray(found)


def _whole(batch: Batch, owner: Owner, pattern: Pattern) -> Grouping:
    # Variables that are judged against one value from elsewhere come from one derivation.
    variables = () if batch.fault.against else batch.fault.about
    return _grouping(
        batch,
        owner,
        pattern,
        (*_test(batch), owner, *variables),
        (),
        lambda first: sentences.whole(first, batch, owner, pattern == "regular"),
    )


def _nearly_every_record(batch: Batch, owner: Owner) -> _Found:
    result = batch.result
    uncoded = owner == "coder" and all(name.endswith("DECOD") for name in batch.fault.about)
    found = len(batch) >= max(MANY, NEARLY_ALL * result.judged) and result.judged > 0
    if found and (named := set(arrays.distinct(batch.subjects)) - {""}):
        found = len(named) >= SEVERAL_SUBJECTS
    # A check that judges only the events of one kind, such as deaths, says little of the program.
    found = found and not (
        owner == "site" and 2 * len(batch) < result.records and is_safety(result)
    )
    found = found and not uncoded and not _asks_site(batch, owner)
    return _every(batch, found), lambda own: _whole(own, _maker(own, owner), "regular")


def _one_offset(batch: Batch, owner: Owner) -> _Found:
    """A derived number that is off by the same amount, in whichever dataset."""
    expected = [name for name in batch.result.values if str(name).startswith("Expected")]
    found, offset = _every(batch, False), 0.0
    if expected and batch.values:
        offsets = _as_numbers(batch.values[0]) - _as_numbers(batch.value(expected[0]))
        amounts, times = np.unique(offsets[:: len(offsets) // 1000 + 1], return_counts=True)
        offset = amounts[times.argmax()]
        same = offsets == offset
        # One subject's mistyped date puts many records off by the same amount too.
        subjects = len(arrays.compact(batch.subjects[same]).categories)
        general = subjects >= SEVERAL_SUBJECTS or 1 < same.sum() >= NEARLY_ALL * batch.result.judged
        if offset and general and same.mean() >= 0.5:
            found = same
    return found, lambda own: _grouping(
        own,
        owner,
        "regular",
        (own.result.check, owner, f"{offset:g}"),
        (),
        lambda first: sentences.offset(first, offset),
    )


def _as_numbers(text: Text) -> Floats:
    numbers = pd.to_numeric(pd.Series(arrays.distinct(text)), errors="coerce")
    return np.asarray(numbers.to_numpy(dtype=float)[text.codes])


def _every_record_of_a_test(batch: Batch, owner: Owner) -> _Found:
    peers = batch.numbers("peers")
    found = _every(batch, False)
    if peers.any() and not _asks_site(batch, owner):
        found = _widespread(batch, arrays.groups(batch.text("topic")), peers)
    # Where most tests have the fault, it lies in what they share.
    if owner == "programmer" and len(batch) > batch.result.judged / 2:
        found[:] = False
    return found, lambda own: _by_test(own, _maker(own, owner), "regular")


def _by_test(batch: Batch, owner: Owner, pattern: Pattern) -> Grouping:
    return _grouping(
        batch,
        owner,
        pattern,
        (*_test(batch), owner, *batch.fault.about),
        [batch.text("topic")],
        lambda first: sentences.of_test(first, owner, pattern == "regular"),
    )


def _one_spelling(batch: Batch, owner: Owner) -> _Found:
    """A word that is not allowed, and that several sites use alike, is a gap in a mapping."""
    found = _every(batch, False)
    if len(batch) >= SAME_VALUE_SUBJECTS and _of_value(batch) and not _asks_site(batch, owner):
        (value,) = batch.values
        group = arrays.groups(value)
        found = ~arrays.where(value, _ANSWER.fullmatch)
        found &= _spread(batch, group, "subject") >= SAME_VALUE_SUBJECTS
        found &= (_spread(batch, group, "site") > 1) | ~arrays.where(batch.text("site"), bool)
    return found, lambda own: _by_value(own, _maker(own, owner))


def _of_value(batch: Batch) -> bool:
    """Whether the fault is one value as such, whatever record has it."""
    if len(batch.values) != 1 or batch.fault.against:
        return False
    value = batch.values[0][0]
    spelling = not value.isascii() and batch.message.startswith(batch.fault.sources[0])
    return spelling or (bool(value) and f'"{value}"' in batch.message)


def _by_value(batch: Batch, owner: Owner) -> Grouping:
    return _grouping(
        batch,
        owner,
        "same value",
        (batch.result.dataset, owner, *batch.fault.about),
        batch.values,
        lambda first: sentences.same_value(first, owner),
    )


def _one_term(batch: Batch, owner: Owner) -> _Found:
    """A coder works by verbatim term, whichever check found it and however often it occurs."""

    def grouping(own: Batch) -> Grouping:
        terms = arrays.recode(own.text("topic"), word)
        if _of_value(own) and word(terms[0] or "\0") not in word(own.message):
            return _by_value(own, owner)
        names = (own.result.domain or own.result.dataset, owner)
        if not arrays.where(terms, bool).any():
            names, terms = _test(own), own.text("message")
        return _grouping(own, owner, "same value", names, [terms], sentences.of_term)

    return _every(batch), grouping


def _one_program(batch: Batch, owner: Owner) -> _Found:
    return _every(batch), lambda own: _whole(own, owner, "same test")


def _one_list(batch: Batch, owner: Owner) -> _Found:
    """Whoever is not a site works through a long list in one go. Safety cases stay apart."""
    listed = len(batch) >= MANY or (len(batch) > 1 and not batch.numbers("row").any())
    found = _every(batch, listed and not is_safety(batch.result))
    if batch.numbers("peers").any():
        return found, lambda own: _by_test(own, owner, "same test")
    return found, lambda own: _whole(own, owner, "same test")


def _one_subject_id(batch: Batch, owner: Owner) -> _Found:
    """A wrong identifier is in each of the subject's records."""
    found = arrays.where(batch.subjects, bool) & (batch.fault.about == ("USUBJID",))
    return found & (not batch.repeats), lambda own: _grouping(
        own,
        owner,
        "one value",
        (own.result.check, owner),
        [own.subjects, own.text("message")],
        lambda first: sentences.of_record(first, ()),
    )


def _one_repeat(batch: Batch, owner: Owner) -> _Found:
    return _every(batch, batch.repeats), lambda own: _grouping(
        own,
        owner,
        "repeat",
        (*_test(own), owner),
        own.repeats,
        lambda first: sentences.of_record(first, ("visit", "topic")),
    )


def _one_visit_date(batch: Batch, owner: Owner) -> _Found:
    """A visit's date is entered once, and copied to each of its results."""
    about, found = batch.fault.about, _every(batch, False)
    if len(about) == 1 and _DATE.search(about[0]) and batch.result.domain not in _LOGS:
        found = arrays.where(batch.text("visit"), bool) | (batch.numbers("peers") > 0)
        found &= arrays.where(batch.subjects, bool)

    def grouping(own: Batch) -> Grouping:
        # A date that is missing is missing from one form, and a wrong one may be on several.
        blank = f"{own.result.dataset} {about[0]}"
        dates = [arrays.recode(text, lambda value: value or blank) for text in own.values]
        if len(dates) == 1 and own.disputes_date.all():
            dates = list(own.own_days.values()) or dates
        columns = [own.subjects, own.text("visit"), *dates]
        return _grouping(
            own, owner, "one value", (owner,), columns, lambda f: sentences.of_record(f, ("visit",))
        )

    undated = ~arrays.where(batch.values[0], bool) if found.any() and batch.values else False
    return found & ~(undated & ~arrays.where(batch.text("visit"), bool)), grouping


def _slips(batch: Batch, owner: Owner) -> _Found:
    def grouping(own: Batch) -> Grouping:
        ids = own.result.findings["finding_id"].iloc[own.at].astype("str").str.slice(1)
        words = sentences.of_record(own, ("visit", "topic"))
        return Grouping(own, owner, "slip", np.arange(len(own)), "C" + ids, words)

    return _every(batch), grouping


_REGULAR = (_nearly_every_record, _every_record_of_a_test)
_INDIVIDUAL = (_one_subject_id, _one_repeat, _one_visit_date, _slips)
_PATTERNS: dict[Owner, Sequence[Callable[[Batch, Owner], _Found]]] = {
    "site": (*_REGULAR, _one_spelling, *_INDIVIDUAL),
    "coder": (_nearly_every_record, _one_term),
    "programmer": (_one_offset, *_REGULAR, _one_program),
    "vendor": (*_REGULAR, _one_list, *_INDIVIDUAL),
    "data manager": (_one_list, *_INDIVIDUAL),
}
