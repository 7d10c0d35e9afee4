"""Each dataset's visits against those that SV records."""

from collections.abc import Iterator

import numpy as np
from pydantic import NonNegativeInt

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.conventions import FEWEST_FOR_A_PATTERN
from pytest_clinicaldata.schemas.ex import holds_doses
from pytest_clinicaldata.schemas.general.variables import AT_VISIT, holds_assessments, standing_for
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.enrolment import demographics
from pytest_clinicaldata.study.facts.groups import count_in, one_of_each, one_with_each
from pytest_clinicaldata.study.facts.records import subjects_of, took_place, values_among
from pytest_clinicaldata.study.facts.samples import samples
from pytest_clinicaldata.study.facts.visits import in_sv, scheduled, subject_visits
from pytest_clinicaldata.tables.dataset import Dataset

_SV_VISITS = "SV.VISITNUM|SV.VISIT"
_DAYS_OF_A_DIARY = 4


def _at_scheduled_visit(data: Dataset) -> Mask:
    return scheduled(data) & took_place(data) & data["USUBJID"].present


@check(
    "GE030",
    severity="warning",
    needs=["USUBJID", "VISITNUM", "--DTC", _SV_VISITS, "SV.SVSTDTC"],
    optional=True,
    applies=holds_assessments,
)
def far_from_its_visit(
    data: Dataset, study: Study, *, days: NonNegativeInt = 14, may_precede: str = "SCREEN|^SCR"
) -> Iterator[Findings | Note]:
    """An assessment is dated far outside its scheduled visit in SV.

    It is more than `days` days before the start or after the end. It may be earlier at a visit
    whose name matches `may_precede`, and so may a baseline scan or biopsy. A diary, with four or
    more days at one visit, is left out. There is one finding for each subject, visit and day. The
    date is wrong, or the results will be analysed at the wrong visit.
    """
    number, own = samples(data)
    dates, sv, counted = own["--DTC"].dates, in_sv(own, study), _at_scheduled_visit(own)
    visit, name = own.groups("USUBJID", "VISITNUM"), own.get("VISIT")
    day = [own.subjects, own["VISITNUM"].key, dates.days().text]
    first_of_day = one_with_each(day, counted, dates.first)
    counted &= count_in(visit, first_of_day) < _DAYS_OF_A_DIARY
    early, late = sv.first_day - dates.last_day > days, dates.first_day - sv.last_day > days
    early &= ~name.contains(may_precede)
    if data.domain in ("MI", "RS", "TR", "TU"):
        early &= ~name.contains("BASELINE")
    yield Note(among=arrays.look_up(counted & sv.took_place, number))
    yield flag(
        standing_for(own, *AT_VISIT),
        counted & first_of_day & (early | late),
        f"The assessment on {{--DTC}} is more than {days} days from its visit on {{Visit date}}. "
        "Please check both dates, and the visit.",
        about=["--DTC"],
        against={"Visit date": sv.start},
        undecided=counted & sv.took_place & np.isnan(sv.first_day),
    )


def _is_collected_at_visits(study: Study, name: str) -> bool:
    """Logs of events and medications often carry a visit that only names their form."""
    at_visits = study.has(name, "--TESTCD|--ORRES") or holds_assessments(study, name)
    return at_visits or holds_doses(study, name)


@check(
    "SV004",
    severity="warning",
    needs=["USUBJID", "VISITNUM", _SV_VISITS],
    optional=True,
    applies=_is_collected_at_visits,
)
def visit_not_in_sv(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """There are results or doses at a scheduled visit that SV lacks, or says did not occur.

    The finding is on the first record of the subject and visit. A visit that five or more subjects
    have here and nobody has in SV is taken for the name of a form, and is only noted. Either the
    visit was not entered, or the data is filed under the wrong visit or subject.
    """
    number, own = samples(data)
    sv, counted = in_sv(own, study), _at_scheduled_visit(own)
    # GE004 reports a subject whom the study does not know.
    known = subjects_of(demographics(study)) | subjects_of(subject_visits(study))
    counted &= own.of_subjects(known) | (not study.names_in("DM"))
    first = one_of_each(own.groups("USUBJID", "VISITNUM"), counted)
    forms = ~sv.known & (count_in(own["VISITNUM"].key.codes, first) >= FEWEST_FOR_A_PATTERN)
    names = values_among(own.get("VISIT", "VISITNUM").text, forms & first)
    remark = f"SV has {', '.join(names)} for no subject." if names else ""
    yield Note(remark, among=arrays.look_up(counted & ~forms, number))
    for fault, words in (
        (~sv.listed & ~forms, "has no record in SV. Please enter the visit"),
        (sv.listed & ~sv.took_place, "did not occur according to SV. Please correct SV"),
    ):
        yield flag(
            standing_for(own, *AT_VISIT),
            first & fault,
            f"There is data at this visit, which {words}, or move the data to its right visit.",
            about=["VISITNUM"],
            show=["--DTC", "--STDTC"],
        )
