"""Study days against the subject's reference start date."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pytest_clinicaldata.arrays import Floats
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.schemas.general.dates import STUDY_DAYS
from pytest_clinicaldata.schemas.general.variables import topic
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.enrolment import reference_start
from pytest_clinicaldata.study.facts.samples import compare_dates
from pytest_clinicaldata.tables.dataset import Dataset

_MANY_WRONG = 20
_DERIVE_AGAIN = "Please check the dates and derive it again."


def _has_study_day(study: Study, name: str) -> bool:
    return any(study.has(name, *pair) for pair in STUDY_DAYS.items())


@check("GE012", needs="USUBJID DM.RFSTDTC", applies=_has_study_day, owner="programmer")
def wrong_study_day(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A study day disagrees with its date and the subject's reference start date.

    The day of RFSTDTC is day 1, the day before it is day -1, and times are ignored. With a partial
    date, any day that it can mean is accepted. Analysis windows go by study day, so a wrong one
    moves a record to another visit. It often shows that a date changed after it was derived.
    Where many are wrong, the result says that the fault is the program's and not the sites'.
    """
    start = reference_start(study)
    for day, name in STUDY_DAYS.items():
        if day not in data or name not in data:
            continue
        given = data[day].numbers
        least, most = (compare_dates(data, name, end, start) for end in (_first_day, _last_day))
        wrong = (given < least) | (given > most) | (given == 0)
        exact = least == most
        stated = f"{{{day}:name}} is {{{day}}}, but"
        counted = f"{{{name}}} with the reference start date {{Reference start}}"
        report = partial(
            flag,
            data,
            about=[day, name],
            show=topic(data),
            against={"Reference start": data.per_subject(start)},
        )
        yield report(
            wrong & exact,
            f"{stated} {counted} is day {{Expected day}}. {_DERIVE_AGAIN}",
            context={"Expected day": least},
            undecided=~(np.isnan(given) | exact | wrong),
        )
        yield report(wrong & (least < most), f"{stated} {counted} is another day. {_DERIVE_AGAIN}")
        yield report(wrong & np.isnan(least), f"{stated} there is no day 0. {_DERIVE_AGAIN}")
        count, total = int(wrong.sum()), int(np.isfinite(given).sum())
        if count >= max(_MANY_WRONG, total / 10):
            yield Note(
                f"{count:,} of {total:,} values of {data[day].source_name} are wrong. So many point"
                " to one fault in how it is derived, such as the visit's planned day in its place."
                " Ask the programmer before querying any site."
            )


def _first_day(dates: Dates, start: Dates) -> Floats:
    return _study_day(dates.first_day - start.last_day)


def _last_day(dates: Dates, start: Dates) -> Floats:
    return _study_day(dates.last_day - start.first_day)


def _study_day(days_after_start: Floats) -> Floats:
    return days_after_start + (days_after_start >= 0)
