"""The sheet of causes in findings.xlsx: one row an action, which can be reviewed as a whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.reports.actions import Work
from pytest_clinicaldata.reports.xlsx.finding_sheets import Written
from pytest_clinicaldata.reports.xlsx.sheets import LINK, MOST_LINKS, Book, Field, Target, place
from pytest_clinicaldata.reports.xlsx.styles import (
    ASIDE,
    COUNT,
    RULED,
    TONES,
    WRAPPED,
    review_fields,
)
from pytest_clinicaldata.review import form

NAME = "Causes"


def write_causes(
    book: Book, sheet: Any, run: Run, work: list[Work], written: Sequence[Written], seal: str
) -> list[Target]:
    """Write each owner's causes, then the accepted ones. Returns where each owner's begin."""
    topics = [topic for each in work for topic in each.topics]
    accepted = np.flatnonzero(run.causes["findings"] == run.causes["accepted"])
    rows = [*(topic.rows for topic in topics), accepted]
    priorities = np.repeat([*(topic.priority for topic in topics), "accepted"], [*map(len, rows)])
    order = np.concatenate(rows)
    causes = run.causes.iloc[order].reset_index(drop=True)
    no_queries = not (causes["query"] != "").any()
    columns = [
        (Field(form.OWNER, 14, RULED), causes["owner"]),
        (Field("Priority", 19, RULED, TONES), pd.Series(priorities, dtype="str")),
        (Field(form.CAUSE, 70, WRAPPED), causes["cause"]),
        (Field("Checks", 20, {**RULED, **LINK}, links=_records(order, written)), causes["checks"]),
        (Field("Datasets", 14, WRAPPED), causes["datasets"]),
        (Field("Open findings", 11, COUNT), causes["new"] + causes["open"]),
        (Field("Subjects", 12, COUNT), causes["subjects"]),
        (Field(form.SUBJECT, style=RULED), causes["subject"]),
        (Field(form.SITE, style=RULED), causes["site"]),
        (Field(form.QUERY, 11, RULED, hidden=no_queries), causes["query"]),
        (Field(form.AGE, 9, COUNT, hidden=no_queries), causes["query_age"]),
        (
            Field(form.EARLIER, 36, WRAPPED, hidden=not (causes["comment"] != "").any()),
            causes["comment"],
        ),
        *((item, np.nan) for item in review_fields()),
        (Field(form.CAUSE_ID, 21, ASIDE), causes["cause_id"]),
        (Field(form.CAUSE_KEY, 10, hidden=True), form.cause_keys(seal, causes)),
    ]
    cells: dict[str, Any] = {item.title: values for item, values in columns}
    cells[form.TAG] = list(map(form.tag, causes["cause_id"].tolist()))
    fields = [item for item, _ in columns]
    names = book.table(NAME, fields, pd.DataFrame(cells), 2, "Causes by owner", start=sheet)
    starts = np.cumsum([0, *(each.causes for each in work)])[:-1]
    return [place(names, start) for start in starts.tolist()]


def _records(order: np.ndarray, written: Sequence[Written]) -> list[Target | None]:
    """Where the first finding of each cause is."""
    wanted = order[:MOST_LINKS]
    found: dict[int, Target] = {}
    for each in reversed(written):
        causes, rows = np.unique(each.causes, return_index=True)
        kept = np.isin(causes, wanted)
        for cause, row in zip(causes[kept].tolist(), rows[kept].tolist(), strict=True):
            found[cause] = place(each.sheets, row)
    return [found.get(cause) for cause in wanted.tolist()]
