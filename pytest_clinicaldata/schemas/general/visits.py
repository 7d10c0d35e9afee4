"""Checks of every dataset: that a record's visit is whole, and is not another visit's."""

from collections.abc import Iterator

from pytest_clinicaldata import arrays
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.schemas.general.variables import (
    AT_VISIT,
    holds_assessments,
    standing_for,
    topic,
)
from pytest_clinicaldata.schemas.measurements import EVALUATOR
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.groups import one_with_each, partner
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.study.facts.samples import samples
from pytest_clinicaldata.study.facts.visits import OFF_SCHEDULE, in_sv, scheduled
from pytest_clinicaldata.tables.dataset import Dataset

_TUMOURS = ("RS", "TR", "TU")


@check(
    "GE050",
    severity="warning",
    needs="VISITNUM VISIT",
    judges_blank="VISITNUM VISIT",
    optional=True,
    owner="programmer",
)
def half_a_visit(data: Dataset) -> Iterator[Findings | Note]:
    """A record has a visit's number and no name, or its name and no number.

    It applies where other records have both. An unscheduled visit needs no number. Tables are
    sorted by the one and headed by the other, and checks of scheduled visits go by the number.
    """
    numbered, named = data["VISITNUM"].present, data["VISIT"].present
    expected = (numbered | named) & (numbered & named).any() & took_place(data)
    if data["VISIT"].sources and data["VISITNUM"].sources == data["VISIT"].sources:
        # A number that was made from the name is blank on purpose, or GE005 reports it.
        expected[:] = False
    yield Note(among=expected)
    for has, lacks, fault in (
        ("VISITNUM", "VISIT", ~named),
        ("VISIT", "VISITNUM", ~numbered & ~data["VISIT"].contains("UNSCH")),
    ):
        yield flag(
            data,
            expected & fault,
            f"The visit {{{has}}} has no {{{lacks}:name}}. Please supply it.",
            about=[lacks],
            show=[has, *topic(data)],
        )


@check(
    "GE053",
    severity="warning",
    needs="USUBJID VISITNUM --DTC",
    optional=True,
    applies=lambda study, name: holds_assessments(study, name) and study.domain_of(name) != "QS",
)
def date_of_another_visit(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """An assessment has the very date and time of one at another visit.

    The later of two scheduled visits is reported. If no time is given, a day that SV gives to both
    visits passes, as does a visit such as an early termination. In RS, TR and TU, where GE021
    compares the scheduled visits, an evaluator's unscheduled visit is reported. One assessment was
    probably entered under both visits, or its date was copied.
    """
    tumours = data.domain in _TUMOURS
    series = data.existing("USUBJID", "--DTC", *(EVALUATOR if tumours else ()))
    if tumours:
        number = data.groups(*series, *data.existing("VISITNUM", "VISIT", "--STAT"))
        own = data.take(arrays.first_of_each(number))
    else:
        number, own = samples(data)
    dates, on_schedule = own["--DTC"].dates, scheduled(own)
    counted = took_place(own) & own["USUBJID"].present & dates.complete
    counted &= own["VISITNUM"].present if tumours else on_schedule
    yield Note(among=arrays.look_up(counted | own["--DTC"].missing, number))

    group = own.groups(*series)
    ranks = (~on_schedule).astype(float), own["VISITNUM"].numbers
    first = partner(group, group, counted, *ranks)
    if tumours:
        visit = own.groups(*own.existing("VISITNUM", "VISIT"))
        shared = counted & ~on_schedule & (visit != visit[first])
    else:
        shared = counted & (own["VISITNUM"].numbers != own["VISITNUM"].numbers[first])
    if shared.any() and not tumours:
        sv = in_sv(own, study)
        on_its_day = (sv.first_day <= dates.first_day) & (dates.first_day <= sv.last_day)
        any_time = own.get("VISIT").contains(rf"\b({'|'.join(OFF_SCHEDULE)})")
        shared &= dates.has("hour") | ~((on_its_day & on_its_day[first]) | any_time)
    key = [own[name].key for name in ("USUBJID", "VISITNUM", "--DTC")]
    yield flag(
        standing_for(own, *AT_VISIT),
        one_with_each(key, shared),
        "The date {--DTC} is also that of the visit {Other visit}. Please check both visits.",
        about=["--DTC"],
        against={"Other visit": own.get("VISIT", "VISITNUM").text[first]},
    )
