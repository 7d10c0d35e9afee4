"""Which records belong to the protocol's schedule of visits, and what SV says of each visit."""

from typing import NamedTuple

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Floats, Integers, Mask, Text
from pytest_clinicaldata.study.facts.records import OCCURRENCE, stack, took_place
from pytest_clinicaldata.study.study import Study, fact
from pytest_clinicaldata.tables.dataset import Dataset

OFF_SCHEDULE = (
    *("UNSCH", "EARLY", "TERMINAT", "DISCONT", "WITHDRAW"),
    *("END OF", "EOT", "EOS", "FOLLOW"),
)
"""How a word starts in the name of a visit that can come at any time."""


def scheduled(dataset: Dataset) -> Mask:
    """The records with a visit number, at a visit that is not named as unscheduled."""
    numbered = ~np.isnan(dataset.get("VISITNUM").numbers)
    return np.asarray(numbered & ~dataset.get("VISIT").contains("UNSCH"))


class Samples(NamedTuple):
    """A dataset's records by subject, visit and time. Many results of one sample share those."""

    number: Integers
    """Each record's sample."""
    records: Dataset
    """The first record of each sample."""


def samples(dataset: Dataset) -> Samples:
    """The samples of a dataset that has USUBJID. They are found once, for all checks."""

    def find() -> Samples:
        names = dataset.existing("USUBJID", "VISITNUM", "VISIT", "--DTC", *OCCURRENCE)
        number = dataset.groups(*names)
        return Samples(number.astype(np.int32), dataset.take(arrays.first_of_each(number)))

    return arrays.remembered(dataset, samples, find)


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
    sv, own = subject_visits(study), len(dataset)
    subjects = arrays.concatenate([dataset.subjects, sv.subjects])
    starts, ends, happened = sv.get("SVSTDTC").dates, sv.get("SVENDTC").dates, took_place(sv)
    known, position = np.zeros(own, dtype=bool), np.full(own, -1)
    first, last = np.full((2, own), np.nan)
    for visits in (
        arrays.concatenate([dataset.get("VISIT").words, sv.get("VISIT").words]),
        arrays.concatenate([dataset.get("VISITNUM").key, sv.get("VISITNUM").key]),
    ):
        group, given = arrays.groups(subjects, visits), visits.codes[:own] >= 0
        mine, theirs = group[:own], group[own:]
        record = np.full(len(group), -1)
        record[theirs] = np.arange(len(sv))
        record[theirs[happened]] = np.flatnonzero(happened)
        # A visit that is recorded twice spans both records.
        earliest, latest = np.full((2, len(group)), np.nan)
        np.fmin.at(earliest, theirs[happened], starts.first_day[happened])
        np.fmax.at(latest, theirs[happened], np.fmax(starts.last_day, ends.last_day)[happened])
        new = given & (position < 0)
        position[new], first[new], last[new] = (e[mine[new]] for e in (record, earliest, latest))
        known |= given & np.isin(visits.codes[:own], visits.codes[own:])
    start = starts.text.take(position, allow_fill=True)
    return InSV(known, position >= 0, np.append(happened, False)[position], start, first, last)
