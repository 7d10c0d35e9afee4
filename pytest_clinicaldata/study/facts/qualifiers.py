"""A record's values that SDTM keeps outside its variable: in numbered ones, or in SUPP--."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.study.facts.groups import partner
from pytest_clinicaldata.study.study import Study
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset, standard_name

MULTIPLE = "MULTIPLE"
# These start like AEACN or AEREL, and are questions of their own.
_OTHER_QUESTION = re.compile(r"ACN(OT|DEV)|REL(NS|DEV|PR|ID)")


def qualifiers(dataset: Dataset, study: Study, wanted: Callable[[str], object]) -> list[Column]:
    """The supplemental qualifiers with a wanted QNAM, each as a variable of the dataset."""
    found = []
    for supp in study.domain(f"SUPP{dataset.domain}", "USUBJID", "QNAM", "QVAL"):
        for name in filter(wanted, arrays.distinct(supp["QNAM"].words)):
            column = _joined(dataset, supp.take(supp["QNAM"].among(name)), name)
            found += [column] if column.present.any() else []
    return found


def _joined(dataset: Dataset, supp: Dataset, name: str) -> Column:
    pointer, value = supp.get("IDVAR"), supp.get("IDVARVAL")
    position, last_first = np.full(len(dataset), -1), -np.arange(len(supp), dtype=float)
    # A qualifier of the whole subject comes first, so that a record's own replaces it.
    for variable in ("", *dataset.existing(*arrays.distinct(pointer.words))):
        key, pointed = [dataset.subjects], [supp.subjects]
        if variable:
            key.append(dataset[variable].key)
            pointed.append(Column(variable, value.text, dataset[variable].kind).key)
        among = pointer.among(variable) if variable else pointer.missing
        matched = partner(*arrays.shared_groups(key, pointed), among, last_first)
        position = np.where(matched >= 0, matched, position)
    return Column(name, supp["QVAL"].text.take(position, allow_fill=True))


def qualifier(dataset: Dataset, study: Study, name: str) -> Column:
    """A non-standard variable, from the dataset itself or else from SUPP--."""
    found = [] if name in dataset else qualifiers(dataset, study, name.upper().__eq__)
    return found[0] if found else dataset.get(name)


def single_values(dataset: Dataset, study: Study, variable: str) -> list[Column]:
    """The values that a variable stands for, such as the action taken with each drug.

    They are numbered, as AEACN1 and AEACNOT2 are. Where the variable says MULTIPLE, a qualifier
    may also be named for its drug, as AEACNABC is.
    """
    name = standard_name(variable, dataset.domain)
    # Names are cut to eight characters, number included.
    numbered = re.compile(rf"({re.escape(name)}|{re.escape(name[:7])})_?\d+").fullmatch
    stem = name[:7].removeprefix(dataset.domain)
    multiple = dataset.get(name).among(MULTIPLE)

    def named_for_drug(other: str) -> bool:
        same_question = bool(_OTHER_QUESTION.search(other)) == bool(_OTHER_QUESTION.search(name))
        return bool(multiple.any()) and stem in other and same_question and other != name

    found = [dataset[each] for each in dataset.names if numbered(each.upper())]
    for each in qualifiers(dataset, study, lambda other: numbered(other) or named_for_drug(other)):
        codes = each.text.codes if numbered(each.name) else np.where(multiple, each.text.codes, -1)
        found.append(Column(each.name, arrays.encode(codes, arrays.distinct(each.text))))
    return found


def how_many(dataset: Dataset, columns: list[Column], pattern: str = ".") -> arrays.Integers:
    """For each record, the number of these variables that match a regular expression."""
    count = np.zeros(len(dataset), dtype=np.int32)
    for column in columns:
        count += column.contains(pattern)
    return count


def any_value(dataset: Dataset, study: Study, variable: str, pattern: str = ".") -> Mask:
    """The records in which a variable, or one of its single values, matches."""
    columns = [dataset.get(variable), *single_values(dataset, study, variable)]
    return how_many(dataset, columns, pattern) > 0
