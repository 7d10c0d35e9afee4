"""Reading the decisions that reviewers wrote in a findings workbook."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pytest_clinicaldata.errors import ReadError, StoreError
from pytest_clinicaldata.readers.workbook import Sheet, read_sheets
from pytest_clinicaldata.review import form
from pytest_clinicaldata.review.decisions import Action, Decision
from pytest_clinicaldata.review.store import check_format

_ACTIONS: dict[str, Action] = {
    "accept": "accept",
    "accepted": "accept",
    "reopen": "reopen",
    "reopened": "reopen",
    "withdraw": "reopen",
    "withdrawn": "reopen",
}
_MARKS = {form.plain(title) for title in (form.ID, form.KEY, form.EARLIER, form.TAG)}
_HEADER_ROWS = 50
_FAULTS_SHOWN = 20
_TIME = re.compile(r"[T ]\d\d?:\d\d.*")
_DATE_LAYOUTS = (
    "%Y %m %d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d %Y",
    "%B %d %Y",
)


class _RowError(Exception):
    """Why one row cannot be taken."""


@dataclass(frozen=True)
class Review:
    """A findings workbook."""

    path: Path
    format: int
    study: str
    transfer: str
    time: str
    study_folders: list[str]
    """Where the study was when the workbook was written: from the workbook, and in full."""
    value_titles: frozenset[str]
    sheets: Mapping[str, Sheet]

    def decisions(self) -> list[Decision]:
        """Every decision and comment. If any row is bad, the error names them all."""
        found: dict[tuple[str, bool], Decision] = {}
        faults = []
        for name, sheet in self.sheets.items():
            for number, row, displaced in self._reviewed_rows(name, sheet):
                try:
                    for decision in self._decide(row, displaced):
                        if found.setdefault(decision.topic, decision) != decision:
                            raise _RowError("another row says something else of this finding")
                except _RowError as error:
                    faults.append(f"  Sheet {name}, row {number}: {error}.")
        if len(faults) > _FAULTS_SHOWN:
            faults[_FAULTS_SHOWN:] = [f"  ... and {len(faults) - _FAULTS_SHOWN:,} more."]
        if faults:
            raise StoreError("\n".join([f"Nothing was imported from {self.path}.", *faults]))
        return list(found.values())

    def _reviewed_rows(self, name: str, sheet: Sheet) -> Iterator[tuple[int, dict[str, str], bool]]:
        """Each row's number and cells, and whether its review cells came from another row."""
        top = zip(*(_texts(column[:_HEADER_ROWS]) for column in sheet), strict=True)
        rows = enumerate([form.plain(cell) for cell in row] for row in top)
        header, titles = next(((n, r) for n, r in rows if len(_MARKS & set(r)) > 1), (0, []))
        if not titles:
            if any(_holds_keys(column) for column in sheet):
                raise StoreError(f"{self.path}: sheet {name} has lost its row of column titles.")
            return
        for title in (*form.SEALED, *form.REVIEW, form.KEY, form.TAG):
            if (times := titles.count(form.plain(title))) != 1:
                raise StoreError(
                    f'{self.path}: sheet {name} has {times or "no"} columns called "{title}". '
                    "Columns may be moved or hidden, but not renamed or deleted."
                )
        own = {form.plain(title): title for title in form.TITLES}
        table = {
            own.get(title, title): column
            for title, column in zip(titles, sheet, strict=True)
            if title in own or title in self.value_titles
        }
        filled = [table[title].codes >= 0 for title in (form.DECISION, form.REASON, form.COMMENT)]
        at = np.flatnonzero(np.logical_or.reduce(filled))
        at = at[at > header]
        tags = Counter(_texts(table[form.TAG]))
        cells = zip(*(_texts(column[at]) for column in table.values()), strict=True)
        for position, values in zip(at.tolist(), cells, strict=True):
            row = dict(zip(table, values, strict=True))
            # Copying or filling down repeats a tag. Sorting only moves it.
            tag = row[form.TAG]
            displaced = bool(tag) and tag != form.tag(row[form.ID].strip()) and tags[tag] == 1
            if any(row[title].strip() for title in (form.DECISION, form.REASON, form.COMMENT)):
                yield position + 1, row, displaced

    def _decide(self, row: dict[str, str], displaced: bool) -> Iterator[Decision]:
        sealed = [cell for t, cell in row.items() if t in form.SEALED or t not in form.TITLES]
        key = form.unseal(row[form.KEY].strip(), f"{self.study} {self.time}", sealed, self.format)
        if not row[form.ID].strip() and not row[form.KEY]:
            raise _RowError("this row has no finding")
        if key is None or displaced:
            raise _RowError(
                "its cells do not belong to one finding. Only some columns were sorted, or a cell "
                "outside the review columns was changed or deleted. Undo that, or start from a "
                "fresh workbook"
            )
        cell = {title: text.strip() for title, text in row.items()}
        finding = {
            **key._asdict(),
            "finding_id": cell[form.ID],
            "name": cell[form.NAME],
            "date": _date(cell[form.DATE]) if cell[form.DATE] else None,
            "dataset": row[form.DATASET],
            "subject": row[form.SUBJECT],
            "visit": row[form.VISIT],
            "message": row[form.MESSAGE],
            "transfer": self.transfer,
            "run_time": self.time,
        }
        if cell[form.DECISION] or cell[form.REASON]:
            said = {"action": _action(cell), "text": cell[form.REASON]}
            yield Decision.model_validate(finding | said)
        if cell[form.COMMENT]:
            said = {"action": "comment", "text": cell[form.COMMENT]}
            yield Decision.model_validate(finding | said)


def open_review(path: Path) -> Review:
    """Read a workbook that ``--study-report=xlsx`` wrote."""
    try:
        sheets = read_sheets(path)
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror or error}.") from None
    except ReadError as error:
        raise StoreError(f"Cannot read {path} as a findings workbook: {error}") from None
    about: dict[str, list[str]] = {}
    for name, *cells in zip(*map(_texts, sheets.get(form.ABOUT, [])), strict=True):
        about.setdefault(name.strip(), []).extend(cell.strip() for cell in cells if cell)
    if not all(about.get(name) for name in ("format", "study", "transfer", "time")):
        raise StoreError(
            f"{path} is not a findings workbook, or has lost its hidden sheet {form.ABOUT}. "
            "Write one with pytest --study=NAME --study-report=xlsx."
        )
    number = about["format"][0]
    check_format(path, int(number) if number.isdecimal() else None, form.FORMAT)
    return Review(
        path,
        int(number),
        about["study"][0],
        about["transfer"][0],
        about["time"][0],
        about.get("study folder", []),
        frozenset(map(form.plain, about.get(form.VALUE_COLUMN, []))),
        sheets,
    )


def _texts(column: "pd.Categorical[str]") -> list[str]:
    texts: list[str] = np.array([*column.categories, ""], dtype=object)[column.codes].tolist()
    return texts


def _holds_keys(column: "pd.Categorical[str]") -> bool:
    return any(re.match(r"K[0-9a-f]{12}:[0-9a-f]{16}:", text) for text in column.categories[:3])


def _action(cell: Mapping[str, str]) -> Action:
    word = cell[form.DECISION]
    if not word:
        raise _RowError(f"it has a {form.REASON} but no {form.DECISION}. Choose accept or reopen")
    if form.plain(word) not in _ACTIONS:
        raise _RowError(f'"{word}" is not a decision. Choose accept or reopen')
    if lacking := [title for title in (form.REASON, form.NAME, form.DATE) if not cell[title]]:
        raise _RowError(
            f"a decision takes a reason, a name and a date. Fill in {' and '.join(lacking)}"
        )
    return _ACTIONS[form.plain(word)]


def _date(text: str) -> dt.date:
    """A date cell, or text that can be read in only one way."""
    words = " ".join(re.findall(r"\d+|[^\W\d]+", _TIME.sub("", text)))
    readings = set()
    for layout in _DATE_LAYOUTS:
        with suppress(ValueError):
            readings.add(dt.datetime.strptime(words, layout).date())
    if len(readings) != 1:
        fault = "could be day first or month first" if readings else "is not a whole date"
        raise _RowError(f'{form.DATE} "{text}" {fault}. Write it as YYYY-MM-DD')
    return readings.pop()
