"""Checks of the dates and study days in every dataset."""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.schemas.general.variables import (
    date_columns,
    has_dates,
    name_and_value,
    topic,
)
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset, standard_name

STUDY_DAYS = {"--DY": "--DTC", "--STDY": "--STDTC", "--ENDY": "--ENDTC"}
_FUTURE_NAME = re.compile(r"EXPIR|EXPI?R?Y?_?(DT|DAT)|PLAN_?(DT|DAT)|(NEXT|DUE)_?(DT|DAT|VIS)")
_FUTURE_WORDS = re.compile(
    r"(?<![A-Z])(EXPIR[A-Z]*|PLANNED|SCHEDULED|EXPECTED|ANTICIPATED|PROJECTED|ESTIMATED|TARGET DATE"
    r"|NEXT|DUE(?! TO)|RETEST|USE BY|VALID (TO|UNTIL))(?![A-Z])"
)


def _periods(study: Study, name: str) -> list[tuple[str, str]]:
    """The pairs of variables that start and end something."""
    variables = study.variables(name)
    periods = []
    for end in sorted(each for each in variables if re.fullmatch(r"\w*ENDTC", each)):
        prefix = end.removesuffix("ENDTC")
        if f"{prefix}STDTC" in variables:
            periods.append((f"{prefix}STDTC", end))
        elif {f"{prefix}DTC", f"{prefix}TESTCD"} <= variables:
            periods.append((f"{prefix}DTC", end))
    return periods


@check("GE006", applies=lambda study, name: bool(_periods(study, name)))
def end_before_start(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """An end date is before its start date.

    It compares each --ENDTC with its --STDTC, the reference periods in DM included, or with --DTC
    in a findings dataset. Partial dates that overlap are undecided. A negative duration is wrong
    in every analysis of time, and the wrong date may move an event out of the treatment period.
    """
    periods = _periods(study, data.name)
    yield Note(needs=["|".join(names) for names in zip(*periods, strict=True)])
    for start, end in periods:
        starts, ends = data[start].dates, data[end].dates
        yield flag(
            data,
            ends.before(starts),
            f"The end date {{{end}}} is before the start date {{{start}}}. Please check both.",
            about=[start, end],
            show=topic(data),
            undecided=ends.undecided(starts),
        )


def _among_dated(data: Dataset) -> Note:
    dated = np.zeros(len(data), dtype=bool)
    for column in date_columns(data):
        dated |= column.present
    return Note(among=dated)


@check("GE009", severity="warning", applies=has_dates)
def day_without_month(data: Dataset) -> Iterator[Findings | Note]:
    """A date has a day and no month.

    Someone who knows the day nearly always knows the month, so it was probably skipped or put in
    the wrong box. Rules for imputing partial dates seldom provide for this form.
    """
    yield _among_dated(data)
    for column in date_columns(data):
        yield flag(
            data,
            column.dates.has("day") & ~column.dates.has("month"),
            f"{name_and_value(column)} has a day but no month. Please enter the month.",
            about=[column.name],
            show=topic(data),
        )


@check("GE013", applies=has_dates)
def future_date(data: Dataset, study: Study, *, ignore: Names = ()) -> Iterator[Findings | Note]:
    """A date is after the date of the transfer, or after today if that is unknown.

    What has not happened cannot have been recorded, so the year or the month is probably wrong.
    Dates that are meant to lie ahead are left out: variables whose name or label says planned,
    expected, next, due or expiry, records whose --MOOD is SCHEDULED, and the variables in `ignore`.
    """
    limit = (study.transfer.date or date.today()).isoformat()
    what = "the date of this transfer" if study.transfer.date else "today"
    last_day = Dates(arrays.constant(limit, 1)).last_day[0]
    ignored = {standard_name(name, data.domain) for name in ignore}
    happened = ~data.get("--MOOD").among("SCHEDULED")
    yield _among_dated(data)
    for column in date_columns(data):
        names = {name.upper() for name in (column.name, *column.sources)}
        if names & ignored or _lies_ahead(data, column):
            continue
        yield flag(
            data,
            (column.dates.first_day > last_day) & happened,
            f"{name_and_value(column)} is after {what}, {limit}. Please correct it.",
            about=[column.name],
            show=topic(data),
        )


def _lies_ahead(data: Dataset, column: Column) -> bool:
    name = column.name.upper()
    # These record what happened, whatever the form's label goes on to say.
    if name in {standard_name(each, data.domain) for each in STUDY_DAYS.values()}:
        return False
    sources = [data.variables.get(source.upper()) for source in column.sources]
    wording = " ".join([name, *(f"{each.name} {each.label}" for each in sources if each)]).upper()
    return bool(_FUTURE_NAME.search(wording) or _FUTURE_WORDS.search(wording))
