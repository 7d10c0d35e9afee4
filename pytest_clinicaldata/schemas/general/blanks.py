"""Checks of every dataset: that each record has the core variables of its schema.

Other checks leave such a record undecided, so here it must be a finding. A variable that is blank
throughout is one fault of the dataset, which GE023 reports.
"""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata import schemas
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.conventions import SHARE_FOR_A_CONVENTION
from pytest_clinicaldata.schemas.classes import UNDATED
from pytest_clinicaldata.schemas.ex import holds_doses
from pytest_clinicaldata.schemas.general.variables import topic
from pytest_clinicaldata.schemas.measurements import (
    DIAMETERS,
    RESULT,
    RESULTS,
    has_result,
    is_derived,
)
from pytest_clinicaldata.schemas.requirements import core_variables
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.records import has_any, took_place
from pytest_clinicaldata.tables.dataset import Dataset

# AE013, DS001, RS001 and TU001 ask for these dates.
_DATED_ELSEWHERE = ("AE", "DS", "RS", "TU")
_NULLS = ("NULL", ".", "#N/A", "NAN")
"""What programs write for nothing. NA and NONE may be a site's answer."""


def _core(domain: str) -> dict[str, list[str]]:
    schema = schemas.schema_of(domain)
    return {} if schema is None else core_variables(schema)


@check("GE024", severity="warning", needs=RESULT, optional=True)
def no_result(data: Dataset) -> Iterator[Findings | Note]:
    """A test has no result, and is neither marked as not done nor derived.

    Nobody can tell whether the result is still to come, was lost in the transfer, or never
    existed. Where there is no --STAT, a reason in --REASND says that the test was not done. A
    result of NULL, #N/A, NaN or a full stop is none.
    """
    expected = took_place(data) & ~is_derived(data)
    if "--STAT" not in data:
        expected &= data.get("--REASND").missing
    if data.domain == "TR":
        # TR001 asks for these.
        expected &= ~data.get("TRTESTCD").among(*DIAMETERS) | data.get("TRREASND").present
    answered = np.zeros(len(data), dtype=bool)
    for name in data.existing(*RESULTS):
        answered |= data[name].present & ~data[name].among(*_NULLS)
    yield Note(among=expected | answered)
    yield flag(
        data,
        expected & ~answered & answered.any(),
        "The test has no result. Please enter it, or mark the test as not done.",
        about=data.existing(*RESULTS)[:1],
        show=[*topic(data), "--DTC", "--TPT", "--REASND"],
    )


def _date(study: Study, name: str) -> str:
    """The variable that must date a dataset's records, unless another check asks for it."""
    domain = study.domain_of(name)
    if domain in _DATED_ELSEWHERE or holds_doses(study, name):
        return ""
    usual = ["--DTC"] if study.has(name, RESULT) else []
    return next((each for each in _core(domain).get("date", usual) if study.has(name, each)), "")


@check(
    "GE025",
    severity="warning",
    optional=True,
    applies=lambda study, name: bool(_date(study, name)),
)
def no_date(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A result, or a visit that took place, has no date.

    It also looks at EC in a study with EX. Derived records are left out, and so are FA, PP, RP and
    SC unless nine in ten of their records are dated. What has no date cannot be placed before or
    after a dose, and escapes every check of dates.
    """
    name = _date(study, data.name)
    expected, dated = took_place(data) & ~is_derived(data), data[name].present
    if data.existing(*RESULTS):
        expected &= has_result(data)
    usual = np.count_nonzero(expected & dated) >= SHARE_FOR_A_CONVENTION * expected.sum()
    if data.domain in UNDATED and not usual:
        expected &= dated
    what = "visit" if data.domain == "SV" else "result" if data.existing(*RESULTS) else "record"
    yield Note(among=expected, needs=[name])
    yield flag(
        data,
        expected & ~dated & dated.any(),
        f"The {what} has no date. Please enter it.",
        about=[name],
        show=[*topic(data), "--TPT", *data.existing(*RESULTS)[:1]],
    )


def _unclaimed(study: Study, name: str) -> dict[str, list[str]]:
    """The core variables that a dataset has, and whose blank no other check reports."""
    domain = study.domain_of(name)
    schema = schemas.schema_of(domain)
    if schema is None or holds_doses(study, name):
        return {}
    unclaimed = {}
    for role, options in core_variables(schema).items():
        names = [each for each in options if study.has(name, each)]
        filled = any(not schema.columns[each].nullable for each in names)
        if names and not filled and role not in ("subject", "result", "date"):
            unclaimed[role] = names
    return unclaimed


@check(
    "GE051",
    optional=True,
    applies=lambda study, name: bool(_unclaimed(study, name)),
    owner="data manager",
)
def core_value_missing(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A record does not say what it is about.

    It lacks a core variable of its schema, such as the term, the treatment, the test, the visit in
    SV or the value of a supplemental qualifier. Such a record is in no table, and most checks
    cannot judge it.
    """
    for role, names in _unclaimed(study, data.name).items():
        given = has_any(data, *names)
        yield Note(needs=["|".join(names)])
        expected = took_place(data)
        yield flag(
            data,
            expected & ~given & given.any(),
            f"The record has no {role}. Please enter it, or remove the record.",
            about=names[:1],
            show=[*topic(data), "--SEQ", "--DTC", "--STDTC"],
        )
