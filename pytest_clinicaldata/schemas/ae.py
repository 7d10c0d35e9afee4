"""Adverse events."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.rules.keys import key_words
from pytest_clinicaldata.schemas.classes import (
    EVENT,
    EVENT_CORE,
    HAS_SUBJECT,
    MEDDRA,
    ONGOING,
)
from pytest_clinicaldata.schemas.general.coding import PLACEHOLDERS, uncoded
from pytest_clinicaldata.schemas.requirements import domain_schema, variable
from pytest_clinicaldata.schemas.terminology import SEVERITIES, YES_NO, YES_NO_UNKNOWN
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.tables.dataset import Dataset

CRITERIA = ("AESDTH", "AESLIFE", "AESHOSP", "AESDISAB", "AESCONG", "AESMIE")
"""Each of these makes an event serious."""
OTHER_CRITERIA = ("AESCAN", "AESOD", "AESINTV")
"""A protocol may count these as serious too."""

AE = domain_schema(
    "AE",
    "Adverse events",
    f"{EVENT} --GRPID --REFID {MEDDRA} --PRESP --LOC --SEV --SER --ACN --ACNOTH --REL --RELNST "
    f"--PATT --OUT --TOXGR {ONGOING}",
    core=EVENT_CORE | {"date": "AESTDTC"},
    USUBJID=HAS_SUBJECT,
    AETERM=variable(required=True, filled=True),
    AESEV=variable(*SEVERITIES),
    AESER=variable(*YES_NO, required=True, filled=True),
    AEOUT=variable(
        "FATAL",
        "NOT RECOVERED/NOT RESOLVED",
        "RECOVERED/RESOLVED",
        "RECOVERED/RESOLVED WITH SEQUELAE",
        "RECOVERING/RESOLVING",
        "UNKNOWN",
    ),
    AEPRESP=variable(*YES_NO),
    AECONTRT=variable(*YES_NO_UNKNOWN),
    **{name: variable(*YES_NO_UNKNOWN) for name in (*CRITERIA, *OTHER_CRITERIA)},
)


@check("AE001", AE, needs="AETERM AEDECOD", judges_blank="AEDECOD", owner="coder")
def uncoded_event(ae: Dataset, *, placeholders: Names = PLACEHOLDERS) -> Findings:
    """An adverse event is not coded.

    AEDECOD is missing or is one of the `placeholders`. Pre-specified events are exempt. Safety
    tables count events by preferred term, so an uncoded event can hide a signal.
    """
    return uncoded(ae, placeholders)


@check("AE002", AE, needs="AESEV|AETOXGR", judges_blank="AESEV")
def missing_severity(ae: Dataset) -> Findings:
    """An adverse event has neither a severity nor a toxicity grade.

    Safety tables count events by severity, and an event without one drops out of them or is
    counted as the worst case.
    """
    return flag(
        ae,
        ae.get("AESEV").missing & ae.get("AETOXGR").missing & took_place(ae),
        "The adverse event has no severity. Please enter it.",
        about=["AESEV", "AETOXGR"],
        show=["AETERM", "AESTDTC"],
    )


@check("AE003", AE, needs="USUBJID AEGRPID", permissible="AEGRPID")
def repeated_event_number(
    ae: Dataset, study: Study, *, key: Names = ("AEGRPID", "AESEV", "AETOXGR")
) -> Findings:
    """A subject has two adverse event records with the same group identifier and severity.

    The identifier ties together the records of one event as its severity changes. If the `key`
    repeats, a record was entered twice or two events share a number, and merges multiply them.
    Records with no identifier are left out.
    """
    names = ae.existing(*key)
    return flag(
        ae,
        repeated_in_domain(ae, study, ["USUBJID", *key], lambda each: each.get("AEGRPID").present),
        f"More than one adverse event has {key_words(names)}. Please remove or renumber one.",
        about=names,
        show=["AETERM", "AESTDTC"],
    )


@check("AE006", AE, needs="AEREL", judges_blank="AEREL")
def missing_relationship(ae: Dataset) -> Findings:
    """An adverse event has no relationship to treatment.

    The investigator's judgement of causality decides expedited reporting and the tables of
    related events. Analyses usually count an event without it as related.
    """
    return flag(
        ae,
        ae["AEREL"].missing & took_place(ae),
        "The adverse event has no relationship to study treatment. Please enter it.",
        about=["AEREL"],
        show=["AETERM", "AESTDTC"],
    )


@check("AE008", AE, severity="warning", needs="USUBJID AETERM AESTDTC")
def event_entered_twice(
    ae: Dataset,
    study: Study,
    *,
    key: Names = ("AETERM", "AESTDTC", "AEENDTC", "AESEV", "AETOXGR", "AELAT", "AELOC"),
) -> Iterator[Findings | Note]:
    """The same adverse event is entered twice.

    Two records of a subject agree, in any letter case, in those variables of the `key` that
    exist. Each is a finding. A duplicate inflates the number of events.
    """

    def reported(each: Dataset) -> Mask:
        return each.get("AETERM").present & took_place(each)

    twice = repeated_in_domain(ae, study, ["USUBJID", *key], reported)
    if occasion := ae.existing("VISITNUM", "VISIT", "AEDTC")[:1]:
        on_one = repeated_in_domain(ae, study, ["USUBJID", *key, *occasion], reported)
        if relisted := int(np.sum(twice & ~on_one)):
            yield Note(
                f"{relisted:,} of these differ in {occasion[0]}. If the form lists an event again "
                f"at each visit, add {occasion[0]} to key under [checks.AE008]."
            )
    yield flag(
        ae,
        twice,
        'The adverse event "{AETERM}" that started on {AESTDTC} is entered more than once. '
        "Please remove the duplicate or correct it.",
        about=key,
        show=["AESPID", "AEOUT"],
    )


@check("AE013", AE, needs="AESTDTC", judges_blank="AESTDTC", optional=True)
def missing_start_date(ae: Dataset) -> Findings:
    """An adverse event has no start date.

    A partial date is enough. Without any, nobody can tell whether the event is treatment-emergent,
    and no check can compare it with the doses, the end of study or a death.
    """
    return flag(
        ae,
        ae["AESTDTC"].missing & ae.get("AETERM", "AEDECOD", "USUBJID").present & took_place(ae),
        "The adverse event has no start date. Please enter as much of it as is known.",
        about=["AESTDTC"],
        show=["AETERM", "AEENDTC"],
    )
