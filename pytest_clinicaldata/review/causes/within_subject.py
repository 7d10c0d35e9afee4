"""The patterns in one subject's findings. Each of their causes takes one answer."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.arrays.frames import columns_of
from pytest_clinicaldata.config.section import Owner
from pytest_clinicaldata.review.causes import sentences
from pytest_clinicaldata.review.causes.batches import Batch
from pytest_clinicaldata.review.causes.grouping import (
    Found,
    Grouping,
    every,
    grouped,
    names_of_test,
    spread,
)

TESTS_OF_A_FORM = 5
_DATE = re.compile(r"DTC$|DAT$|DATE$|DT$")
# A log has a line an event, so its records share nothing for having been entered at one visit.
_LOGS = ("AE", "CE", "CM", "DS", "DV", "HO", "MH", "PR", "SU")


def one_visit_date(batch: Batch, owner: Owner) -> Found:
    """A visit's date is entered once, and copied to each of its results."""
    about, found = batch.fault.about, every(batch, False)
    dated = len(about) == 1 and _DATE.search(about[0]) and not batch.repeats
    if dated and batch.result.domain not in _LOGS:
        found = arrays.where(batch.text("visit"), bool) | (batch.numbers("peers") > 0)
        found &= arrays.where(batch.subjects, bool)

    def grouping(own: Batch) -> Grouping:
        # A date that is missing is missing from one form, and a wrong one may be on several.
        blank = f"{own.result.dataset} {about[0]}"
        dates = [arrays.recode(text, lambda value: value or blank) for text in own.values]
        if len(own.own_days) == 1 and own.disputes_date.all():
            dates = list(own.own_days.values())
        columns = [own.subjects, own.text("visit"), *dates]
        return grouped(
            own, owner, "one value", (owner,), columns, lambda f: sentences.of_record(f, ("visit",))
        )

    undated = ~arrays.where(batch.values[0], bool) if found.any() and batch.values else False
    return found & ~(undated & ~arrays.where(batch.text("visit"), bool)), grouping


def one_form(batch: Batch, owner: Owner) -> Found:
    """Many tests of one visit have the fault, so it is the form's or the sample's."""
    found = every(batch, False)
    if batch.numbers("peers").any():
        visits = batch.text("visit")
        tests = spread(batch, arrays.groups(batch.subjects, visits), "topic")
        found = tests >= (2 if owner == "data manager" else TESTS_OF_A_FORM)
        found &= arrays.where(visits, bool) & arrays.where(batch.subjects, bool)
    return found, lambda own: grouped(
        own,
        owner,
        "one value",
        (*names_of_test(own), owner, *own.fault.about),
        [own.subjects, own.text("visit")],
        sentences.of_form,
    )


def one_missing_record(batch: Batch, owner: Owner) -> Found:
    """A record that a subject lacks is entered once, however many checks miss it."""
    found = every(batch, "Lacking" in batch.result.values) & arrays.where(batch.subjects, bool)
    if found.any():
        found &= arrays.where(batch.value("Lacking"), bool)
    return found, lambda own: grouped(
        own,
        owner,
        "one value",
        ("Lacking", owner),
        [own.subjects, own.value("Lacking")],
        lambda first: sentences.of_record(first, ()),
    )


def one_subject_id(batch: Batch, owner: Owner) -> Found:
    """A subject who is misnamed or lost is so in each record and each dataset."""
    about = batch.fault.about
    found = every(batch, about in (("USUBJID",), ("subject",)) and not batch.repeats)
    return found & arrays.where(batch.subjects, bool), lambda own: grouped(
        own,
        owner,
        "one value",
        (own.result.check, owner),
        # A site answers each question by itself.
        [own.subjects, own.text("message")] if owner == "site" else [own.subjects],
        lambda first: sentences.of_record(first, ()),
    )


def one_repeat(batch: Batch, owner: Owner) -> Found:
    return every(batch, batch.repeats), lambda own: grouped(
        own,
        owner,
        "repeat",
        (*names_of_test(own), owner),
        own.repeats,
        lambda first: sentences.of_record(first, ("visit", "topic")),
    )


def slips(batch: Batch, owner: Owner) -> Found:
    def grouping(own: Batch) -> Grouping:
        ids = pa.array(
            columns_of(own.result.findings)["finding_id"].take(own.at), pa.large_string()
        )
        event = _events(own)
        first = arrays.first_of_each(event)
        if len(first) < len(own):
            # The lowest id is the one that the event had while it was listed once.
            order = pc.sort_indices(ids).to_numpy()
            ids = ids.take(order[arrays.first_of_each(event[order])])
        leading = Batch(own.result, own.start, own.at[first], own.fault)
        words = sentences.of_record(leading, ("visit", "topic"))
        return Grouping(own, owner, "slip", event, pc.utf8_replace_slice(ids, 0, 1, "C"), words)

    return every(batch), grouping


def _events(batch: Batch) -> Integers:
    """Number the findings. Those of one event that a form lists on several occasions share one."""
    each = np.arange(len(batch))
    if batch.result.domain not in _LOGS or len(batch) == len(batch.subjects.categories):
        return each
    shown, topics = tuple(columns_of(batch.result.values)), batch.text("topic")
    own = tuple(name for name in shown if name not in batch.fault.against)
    dated = [days.codes >= 0 for days in batch.days(own).values()]
    dated += [arrays.where(batch.value(name), bool) for name in own if _DATE.search(name)]
    known = np.any(dated, axis=0) & arrays.where(topics, bool)
    alike = arrays.groups(batch.subjects, topics, batch.text("message"), *map(batch.value, shown))
    if not known.any() or alike.max() == len(batch) - 1:
        return each
    # The first half of a record's digest is that of its timing.
    timing = arrays.recode(batch.text("record_digest"), lambda digest: digest[: len(digest) // 2])
    event = np.where(known, alike, len(batch) + each) << 32
    # Two records of one occasion are two events, such as one in each eye.
    twin = arrays.earlier_alike(event + arrays.groups(batch.text("visit"), timing))
    return pd.factorize(event + twin)[0]
