"""The causes on the report card, each with its first records."""

from typing import NamedTuple

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.arrays.frames import columns_of
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.findings import BLANK
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.reports.actions import Cause, Work, cause_rows, causes_at
from pytest_clinicaldata.reports.wording import cells, texts

TOPICS = 60
"""The most lines of one owner."""
_CAUSES = (300, 3, 50)
_RECORDS = (1_200, 3, 20)
"""For the page, and the least and the most for each topic or cause."""
_VARIABLES = 8


class Record(NamedTuple):
    """One finding of a cause."""

    subject: str
    visit: str
    place: str
    check: str
    values: list[tuple[str, str, bool]]
    """Each variable with its value, and whether it is at fault."""
    message: str
    comment: str


def shown_causes(run: Run, work: list[Work]) -> dict[int, tuple[Cause, list[Record]]]:
    """As many of each topic's first causes as the page has room for, by row."""
    topics = [topic for each in work for topic in each.topics[:TOPICS]]
    if not topics:
        return {}
    most = _each(sum(len(topic.rows) > 1 for topic in topics), *_CAUSES)
    rows = np.concatenate([topic.rows[:most] for topic in topics])
    room = np.zeros(len(run.causes), dtype=np.int64)
    room[rows] = _each(len(rows), *_RECORDS)
    shown = {row: (cause, list[Record]()) for row, cause in causes_at(run, rows).items()}
    for result in sorted(run.results, key=lambda result: result.outcome != "failed"):
        if not result.open_count:
            continue
        causes = cause_rows(result)
        wanted = room[causes] > 0
        if result.count("accepted"):
            wanted &= result.is_open
        if len(at := np.flatnonzero(wanted)):
            at = at[arrays.earlier_alike(causes[at]) < room[causes[at]]]
            np.subtract.at(room, causes[at], 1)
            for row, record in zip(causes[at].tolist(), _records(result, at), strict=True):
                shown[row][1].append(record)
    return shown


def _each(among: int, total: int, least: int, most: int) -> int:
    return min(max(total // max(among, 1), least), most)


def _records(result: Result, at: Integers) -> list[Record]:
    found = result.findings
    names = result.shown
    columns = [(n, cells(result.values, n, at), n in result.at_fault) for n in names[:_VARIABLES]]
    values = [
        [
            (name, column[number] or BLANK, fault)
            for name, column, fault in columns
            if column[number] or (fault and column[number] is not None)
        ]
        for number in range(len(at))
    ]
    rows = columns_of(found)["row"][at].tolist()
    places = [f"{result.dataset} {row}" if row else result.dataset for row in rows]
    subjects, visits, messages, comments = (
        texts(found, name, at) for name in ("subject", "visit", "message", "comment")
    )
    checks = [result.check] * len(at)
    return list(map(Record, subjects, visits, places, checks, values, messages, comments))
