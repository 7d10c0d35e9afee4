"""Following serious events and deaths from one transfer to the next, through corrections."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.compare.values import plain_id
from pytest_clinicaldata.study.facts.deaths import DEATH_SOURCES, reports_death
from pytest_clinicaldata.study.facts.events import CRITERIA
from pytest_clinicaldata.study.facts.records import yes_in
from pytest_clinicaldata.study.inventory import Event, Kind
from pytest_clinicaldata.tables.column import word
from pytest_clinicaldata.tables.dataset import Dataset

TELLING = DEATH_SOURCES | {"AE": "|".join(("AESER", *CRITERIA, DEATH_SOURCES["AE"]))}
"""The domains that can tell of a serious event or a death, and the variables that they need."""
_KINDS: tuple[Kind, ...] = ("serious", "fatal")
_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_DAYS_MOVED = 31


def events_in(dataset: Dataset) -> list[Event] | None:
    """Each serious event and each death once. None if the dataset cannot tell of any."""
    telling = TELLING.get(dataset.domain)
    if not telling or "USUBJID" not in dataset or not dataset.existing(*telling.split("|")):
        return None
    found = [e for kind in _KINDS for e in records_as_events(dataset, of_kind(dataset, kind), kind)]
    return sorted({_identity(each): each for each in sorted(found)}.values())


def of_kind(dataset: Dataset, kind: Kind) -> Mask:
    """The records of serious events, or those of deaths."""
    if kind == "fatal":
        return reports_death(dataset)
    implied = dataset.get("AESER").missing & yes_in(dataset, *CRITERIA)
    return (yes_in(dataset, "AESER") | implied) & (dataset.domain == "AE")


def records_as_events(dataset: Dataset, among: Mask, kind: Kind) -> list[Event]:
    """Outside AE a subject has one death, whatever its date."""
    names: list[tuple[str, ...]] = [("USUBJID",)]
    if dataset.domain == "AE":
        names += [("AETERM", "AEDECOD"), ("AESTDTC",), ("AESPID", "AEREFID", "AELNKID")]
    columns = (arrays.filled(dataset.get(*each).text[among], "").tolist() for each in names)
    return [Event(subject, kind, *rest) for subject, *rest in zip(*columns, strict=True)]


def unmatched(earlier: Iterable[Event], now: Iterable[Event]) -> list[Event]:
    """The earlier events that no present one stands for. One stands for one at most."""
    left = list({_identity(each): each for each in earlier}.values())
    free: dict[tuple[str, ...], list[Event]] = defaultdict(list)
    for event in {_identity(each): each for each in now}.values():
        free[_identity(event)[:2]].append(event)
    for same in _TESTS:
        waiting, left = left, []
        for event in waiting:
            candidates = free[_identity(event)[:2]]
            if match := next((each for each in candidates if same(event, each)), None):
                candidates.remove(match)
            else:
                left.append(event)
    return left


def changed(earlier: Iterable[Event], now: Iterable[Event]) -> list[Event]:
    """The earlier events that are not there with the same term and start."""
    present = set(map(_identity, now))
    return [event for event in earlier if _identity(event) not in present]


def counterpart(event: Event, records: Sequence[Event], exactly: bool = False) -> int | None:
    """The position of the record that is most surely this event."""
    own = [i for i, each in enumerate(records) if plain_id(each.subject) == plain_id(event.subject)]
    tests = _TESTS[:1] if exactly else _TESTS
    return next((i for same in tests for i in own if same(event, records[i])), None)


def _identity(event: Event) -> tuple[str, ...]:
    return plain_id(event.subject), event.kind, word(event.term), event.start[:10]


def _unchanged(one: Event, two: Event) -> bool:
    return _identity(one)[2:] == _identity(two)[2:]


def _same_reference(one: Event, two: Event) -> bool:
    return bool(one.reference) and one.reference == two.reference


def _date_corrected(one: Event, two: Event) -> bool:
    """By a few weeks, by a slip in one of its three parts, or from a partial date."""
    if word(one.term) != word(two.term):
        return False
    first, second = _DAY.match(one.start), _DAY.match(two.start)
    if not (first and second):
        return True
    before, after = (np.array(each.groups(), dtype=int) for each in (first, second))
    return bool((before != after).sum() == 1 or abs((after - before) @ (365, 30, 1)) <= _DAYS_MOVED)


def _term_corrected(one: Event, two: Event) -> bool:
    return bool(one.start) and one.start[:10] == two.start[:10]


_TESTS: tuple[Callable[[Event, Event], bool], ...] = (
    _unchanged,
    _same_reference,
    _date_corrected,
    _term_corrected,
)
