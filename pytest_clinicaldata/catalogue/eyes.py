"""Which eye a record is about, and which eye is the subject's study eye."""

from collections.abc import Iterator

import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask, Text
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, Note, check, flag, flag_table
from pytest_clinicaldata.schemas.ex import holds_doses
from pytest_clinicaldata.schemas.general.laterality import EYES, is_ocular, side_of
from pytest_clinicaldata.schemas.general.variables import topic
from pytest_clinicaldata.schemas.oe import LOW_VISION
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import screen_failures
from pytest_clinicaldata.study.facts.enrolment import demographics
from pytest_clinicaldata.study.facts.records import (
    result_text,
    same_text,
    says,
    stack,
    subjects_of,
    took_place,
)
from pytest_clinicaldata.tables.dataset import Dataset

_SC = "SC.USUBJID SC.SCTESTCD SC.SCORRES|SC.SCSTRESC"


def _characteristics(study: Study) -> Dataset:
    return stack(study.domain("SC", "USUBJID", "SCTESTCD"), "SCTESTCD", "SCORRES", "SCSTRESC")


def _study_eye(data: Dataset, study: Study, tests: Names) -> Text:
    """LEFT, RIGHT or BILATERAL for each record's subject. Two records may name both eyes."""
    sc = _characteristics(study)
    side, chosen = side_of(result_text(sc)), sc["SCTESTCD"].among(*tests)
    left, right = (
        data.of_subjects(subjects_of(sc, chosen & arrays.where(side, {eye, EYES[2]}.__contains__)))
        for eye in EYES[:2]
    )
    return arrays.encode(left + 2 * right, [None, *EYES])


@check(
    "OE003",
    "EX EC OE",
    needs=f"USUBJID --LAT {_SC}",
    may_be_blank="--LAT",
    optional=True,
    applies=lambda study, name: study.domain_of(name) != "EX" or holds_doses(study, name),
)
def not_the_study_eye(
    data: Dataset,
    study: Study,
    *,
    tests: Names = ("FOCID",),
    other_eye: str = "FELLOW|NON-?STUDY",
    after_dose: str = f"SAFETY.*{LOW_VISION}",
) -> Iterator[Findings | Note]:
    """A dose in the eye, or the safety test after it, is not in the subject's study eye.

    The study eye is the result in SC of one of `tests`. A record whose category matches `other_eye`
    is meant for the other eye. In OE it looks at the categories that match `after_dose`. Either the
    wrong eye was treated, or the analysis will follow the untreated one.
    """
    given, eye = side_of(data["--LAT"]), _study_eye(data, study, tests)
    among: Mask = data.get("OECAT").contains(after_dose) if data.domain == "OE" else is_ocular(data)
    among &= took_place(data) & (given.codes >= 0) & (eye.codes >= 0)
    among &= ~says(data, other_eye, "--CAT", "--SCAT")
    differs = ~same_text(given, eye) & ~arrays.where(eye, EYES[2].__eq__)
    yield Note(among=among)
    yield flag(
        data,
        among & differs,
        "The side is {--LAT}, but the study eye is {Study eye}. Please check both.",
        about=["--LAT"],
        show=[*topic(data), "--STDTC", "--DTC"],
        against={"Study eye": eye},
    )


@check(
    "SC002",
    "SC",
    needs="USUBJID SCTESTCD SCORRES|SCSTRESC DM.USUBJID",
    judges_blank="SCORRES SCSTRESC",
    severity="warning",
    optional=True,
)
def no_study_eye(
    sc: Dataset, study: Study, *, tests: Names = ("FOCID", "ELIGEYE")
) -> Iterator[Findings | Note]:
    """In an eye study, a subject's study eye or eligible eye is missing or is no eye.

    It applies to each of `tests` that names an eye for some subject. The result must be OD, OS or
    OU, or say so in words. Screen failures need none, and GE024 reports a blank result. Every
    analysis of an eye study selects the study eye.
    """
    whole, failed = _characteristics(study), screen_failures(study)
    named, result = side_of(result_text(whole)).codes >= 0, result_text(sc)
    used = [test for test in tests if (whole["SCTESTCD"].among(test) & named).any()]
    among = sc["SCTESTCD"].among(*used) & ~sc.of_subjects(failed)
    yield Note(among=among)
    yield flag(
        sc,
        among & (side_of(result).codes < 0) & (result.present | ~took_place(sc)),
        "{SCTESTCD} is {Result}, which names no eye. Please enter OD, OS or OU.",
        about=[result.name],
        context={"Result": result},
    )
    if sc is study.domain("SC", "USUBJID", "SCTESTCD")[0]:
        subjects = subjects_of(demographics(study)) - failed
        lacking = [
            (subject, test)
            for test in used
            for subject in sorted(subjects - subjects_of(whole, whole["SCTESTCD"].among(test)))
        ]
        yield flag_table(
            pd.DataFrame(lacking, columns=["subject", "Test"]),
            "The subject has no record of {Test}. Please enter which eye it is.",
            about=["Test"],
        )
