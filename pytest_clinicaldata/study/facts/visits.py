"""Which records belong to the protocol's schedule of visits, and what SV says of each visit."""

from typing import NamedTuple

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Mask, Text
from pytest_clinicaldata.study.facts.groups import least_in, marked, most_in, partner
from pytest_clinicaldata.study.facts.records import OCCURRENCE, once_a_dataset, stack, took_place
from pytest_clinicaldata.study.study import Study, fact
from pytest_clinicaldata.tables.dataset import Dataset

OFF_SCHEDULE = (
    *("UNSCH", "EARLY", "TERMINAT", "DISCONT", "WITHDRAW"),
    *("END OF", "EOT", "EOS", "FOLLOW"),
)
"""How a word starts in the name of a visit that can come at any time."""


@once_a_dataset
def scheduled(dataset: Dataset) -> Mask:
    """The records with a visit number, at a visit that is not named as unscheduled."""
    numbered = ~np.isnan(dataset.get("VISITNUM").numbers)
    return np.asarray(numbered & ~dataset.get("VISIT").contains("UNSCH"))


@fact
def subject_visits(study: Study) -> Dataset:
    """The records of every SV dataset."""
    names = ("VISITNUM", "VISIT", "SVSTDTC", "SVENDTC", *OCCURRENCE)
    return stack(study.domain("SV", "USUBJID", "VISITNUM|VISIT"), *names)


class InSV(NamedTuple):
    """Each field has one element for each record of a dataset."""

    known: Mask
    """SV has the visit for some subject."""
    listed: Mask
    """SV has it for this subject."""
    took_place: Mask
    start: Text
    first_day: Floats
    last_day: Floats


def in_sv(dataset: Dataset, study: Study) -> InSV:
    """Each record's visit in SV: by its name or, if the subject has none so named, its number."""
    return arrays.remembered(dataset, in_sv, lambda: _looked_up(dataset, subject_visits(study)))


def _looked_up(dataset: Dataset, sv: Dataset) -> InSV:
    subjects, own = arrays.concatenate([dataset.subjects, sv.subjects]), len(dataset)
    starts, ends, happened = sv.get("SVSTDTC").dates, sv.get("SVENDTC").dates, took_place(sv)
    known, position = np.zeros(own, dtype=bool), np.full(own, -1)
    first, last = np.full((2, own), np.nan)
    preference = (~happened).astype(float), -np.arange(len(sv), dtype=float)
    for visits in (
        arrays.concatenate([dataset.get("VISIT").words, sv.get("VISIT").words]),
        arrays.concatenate([dataset.get("VISITNUM").key, sv.get("VISITNUM").key]),
    ):
        at = np.flatnonzero((visits.codes[:own] >= 0) & (position < 0))
        if not len(at):
            continue
        both = np.append(at, own + np.arange(len(sv)))
        group = arrays.groups(subjects[both], visits[both])
        mine, theirs = group[: len(at)], group[len(at) :]
        position[at] = partner(mine, theirs, np.ones(len(sv), dtype=bool), *preference)
        # A visit that is recorded twice spans both records.
        earliest = least_in(theirs, starts.first_day, happened)
        latest = most_in(theirs, np.fmax(starts.last_day, ends.last_day), happened)
        first[at], last[at] = (np.append(each, np.nan)[position[at]] for each in (earliest, latest))
        known[at] |= marked(visits.codes[own:], len(visits.categories) + 1)[visits.codes[at]]
    start = starts.text.take(position, allow_fill=True)
    return InSV(known, position >= 0, np.append(happened, False)[position], start, first, last)
