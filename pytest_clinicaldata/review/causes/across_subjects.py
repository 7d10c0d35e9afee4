"""The patterns that many subjects' findings share. None of them leads to a query."""

import re

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Integers, Mask, Text
from pytest_clinicaldata.arrays.frames import columns_of
from pytest_clinicaldata.config.section import Owner
from pytest_clinicaldata.review.causes import sentences
from pytest_clinicaldata.review.causes.batches import MANY, SEVERAL_SUBJECTS, Batch, is_safety
from pytest_clinicaldata.review.causes.grouping import (
    Found,
    Grouping,
    Pattern,
    every,
    grouped,
    names_of_test,
    spread,
)
from pytest_clinicaldata.tables.column import word

NEARLY_ALL = 0.9
"""The share of records from which a fault is taken to be a program's."""
MANY_COMPUTED = 0.25
"""The share from which a value that does not follow from others is computed in another way."""
SAME_VALUE_SUBJECTS = 10
_SHARE_AT_ONE_VISIT = 0.02
"""Of all judged records. In a study of a dozen visits, it is a quarter of one visit's."""
_STILL_TO_DO = (("Lacking",), ("FORM",))
_ANSWER = re.compile(r"[-+<>=\d\s.,:/T]*|Y|N|YES|NO|POS(ITIVE)?|NEG(ATIVE)?", re.IGNORECASE)


def nearly_every_record(batch: Batch, owner: Owner) -> Found:
    result = batch.result
    uncoded = owner == "coder" and all(name.endswith("DECOD") for name in batch.fault.about)
    least = MANY / 2 if len(batch) == result.records else MANY
    found = len(batch) >= max(least, NEARLY_ALL * result.judged) and result.judged > 0
    if found and (named := set(arrays.distinct(batch.subjects)) - {""}):
        found = len(named) >= SEVERAL_SUBJECTS
    # A check that judges only the events of one kind, such as deaths, says little of the program.
    found = found and not (
        owner == "site" and 2 * len(batch) < result.records and is_safety(result)
    )
    found = found and not uncoded and not _asks_site(batch, owner)
    if owner == "site" and batch.fault.about in _STILL_TO_DO:
        # While a study runs, most subjects have not left it and most forms are not signed.
        return every(batch, found), lambda own: _whole(own, "data manager", "same test")
    return every(batch, found), lambda own: _whole(own, _maker(own, owner), "regular")


def every_record_of_a_test(batch: Batch, owner: Owner) -> Found:
    peers = batch.numbers("peers")
    found = every(batch, False)
    if peers.any() and not _asks_site(batch, owner):
        least = (MANY_COMPUTED if batch.computed else NEARLY_ALL) * peers.astype(np.float64)
        found = _widespread(batch, arrays.groups(batch.text("topic")), least)
    # Where most tests have the fault, it lies in what they share.
    if owner == "programmer" and len(batch) > batch.result.judged / 2:
        found[:] = False
    return found, lambda own: _by_test(own, _maker(own, owner), "regular")


def one_visit_of_many(batch: Batch, owner: Owner) -> Found:
    """Many subjects' dates conflict alike at one visit, so a date means something else there."""
    found, visits = every(batch, False), batch.text("visit")
    least = max(MANY, _SHARE_AT_ONE_VISIT * batch.result.judged)
    possible = len(batch) >= least and not (_asks_site(batch, owner) or is_safety(batch.result))
    if possible and batch.other_days:
        group = arrays.groups(visits)
        # A fault that is as common at the other visits is no property of this one.
        found = np.bincount(group)[group] >= max(least, len(batch) / 2)
        found &= arrays.where(visits, bool) & (spread(batch, group, "subject") >= MANY)
        found &= _at_several_sites(batch, group)
    return found, lambda own: grouped(
        own,
        "data manager",
        "regular",
        (own.result.check, "data manager", *own.fault.against),
        [own.text("visit")],
        sentences.of_visit,
    )


def one_offset(batch: Batch, owner: Owner) -> Found:
    """A derived number that is off by the same amount, in whichever dataset."""
    expected = [name for name in columns_of(batch.result.values) if name.startswith("Expected")]
    found, offset = every(batch, False), 0.0
    if expected and batch.values:
        offsets = np.subtract(*map(_as_numbers, (batch.values[0], batch.value(expected[0]))))
        amounts, times = np.unique(offsets[:: len(offsets) // 1000 + 1], return_counts=True)
        offset = amounts[times.argmax()]
        same = offsets == offset
        # One subject's mistyped date puts many records off by the same amount too.
        subjects = len(arrays.compact(batch.subjects[same]).categories)
        general = subjects >= SEVERAL_SUBJECTS or 1 < same.sum() >= NEARLY_ALL * batch.result.judged
        if offset and general and same.mean() >= 0.5:
            found = same
    return found, lambda own: grouped(
        own,
        owner,
        "regular",
        (own.result.check, owner, f"{offset:g}"),
        (),
        lambda first: sentences.offset(first, offset),
    )


def one_spelling(batch: Batch, owner: Owner) -> Found:
    """A word that is not allowed, and that several sites use alike, is a gap in a mapping."""
    found = every(batch, False)
    if len(batch) >= SAME_VALUE_SUBJECTS and _of_value(batch) and not _asks_site(batch, owner):
        (value,) = batch.values
        group = arrays.groups(value)
        found = ~arrays.where(value, _ANSWER.fullmatch)
        found &= spread(batch, group, "subject") >= SAME_VALUE_SUBJECTS
        found &= _at_several_sites(batch, group)
    return found, lambda own: _by_value(own, _maker(own, owner))


def one_term(batch: Batch, owner: Owner) -> Found:
    """A coder works by verbatim term, whichever check found it and however often it occurs."""

    def grouping(own: Batch) -> Grouping:
        terms = arrays.recode(own.text("topic"), word)
        if _of_value(own) and word(str(terms[0]) or "\0") not in word(own.message):
            return _by_value(own, owner)
        names: tuple[str, ...] = (own.result.domain or own.result.dataset, owner)
        if not arrays.where(terms, bool).any():
            names, terms = names_of_test(own), own.text("message")
        return grouped(own, owner, "same value", names, [terms], sentences.of_term)

    return every(batch), grouping


def one_program(batch: Batch, owner: Owner) -> Found:
    return every(batch), lambda own: _whole(own, owner, "same test")


def one_list(batch: Batch, owner: Owner) -> Found:
    """Whoever is not a site works through a long list in one go. Safety cases stay apart."""
    listed = len(batch) >= MANY
    if not batch.numbers("row").any():
        alike = batch.fault.sources and len(batch.text("message").categories) == 1
        listed = len(batch) >= (2 if alike else SEVERAL_SUBJECTS)
    found = every(batch, listed and not is_safety(batch.result))
    if batch.numbers("peers").any():
        return found, lambda own: _by_test(own, owner, "same test")
    return found, lambda own: _whole(own, owner, "same test")


def _maker(batch: Batch, owner: Owner) -> Owner:
    """Who corrects a fault that is too regular to be a person's."""
    return "programmer" if owner in ("site", "coder") and not batch.result.owner_stated else owner


def _asks_site(batch: Batch, owner: Owner) -> bool:
    """A site that the study itself names as the owner answers for each record."""
    return _maker(batch, owner) == "site"


def _widespread(batch: Batch, group: Integers, least: Floats) -> Mask:
    size = np.bincount(group)[group]
    found = (size >= MANY) & (size >= least) & (least > 0)
    if found.any() and arrays.where(batch.subjects, bool).any():
        found &= spread(batch, group, "subject") >= SEVERAL_SUBJECTS
    return np.asarray(found)


def _at_several_sites(batch: Batch, group: Integers) -> Mask:
    return np.asarray((spread(batch, group, "site") > 1) | ~arrays.where(batch.text("site"), bool))


def _of_value(batch: Batch) -> bool:
    """Whether the fault is one value as such, whatever record has it."""
    if len(batch.values) != 1 or batch.fault.against:
        return False
    value = str(batch.values[0][0])
    spelling = not value.isascii() and batch.message.startswith(batch.fault.sources[0])
    return spelling or (bool(value) and f'"{value}"' in batch.message)


def _as_numbers(text: Text) -> Floats:
    numbers = pd.to_numeric(pd.Series(arrays.distinct(text)), errors="coerce")
    return np.asarray(numbers.to_numpy(dtype=float)[text.codes])


def _whole(batch: Batch, owner: Owner, pattern: Pattern) -> Grouping:
    # Variables that are judged against one value from elsewhere come from one derivation.
    variables = () if batch.fault.against else batch.fault.about
    return grouped(
        batch,
        owner,
        pattern,
        (*names_of_test(batch), owner, *variables),
        (),
        lambda first: sentences.whole(first, batch, owner, pattern == "regular"),
    )


def _by_test(batch: Batch, owner: Owner, pattern: Pattern) -> Grouping:
    return grouped(
        batch,
        owner,
        pattern,
        (*names_of_test(batch), owner, *batch.fault.about),
        [batch.text("topic")],
        lambda first: sentences.of_test(first, owner, pattern == "regular"),
    )


def _by_value(batch: Batch, owner: Owner) -> Grouping:
    return grouped(
        batch,
        owner,
        "same value",
        (batch.result.dataset, owner, *batch.fault.about),
        batch.values,
        lambda first: sentences.same_value(first, owner),
    )
