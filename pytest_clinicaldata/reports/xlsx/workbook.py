"""findings.xlsx: an overview that leads to one sheet a check."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from pytest_clinicaldata.lock.evidence import relative
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import STATUSES, Outcome, Result
from pytest_clinicaldata.phrases import counted, some
from pytest_clinicaldata.reports.wording import MEANINGS
from pytest_clinicaldata.reports.xlsx.finding_sheets import STATUS_STYLES, write_findings
from pytest_clinicaldata.reports.xlsx.sheets import HEADER, Book, Style, fit_row, open_workbook
from pytest_clinicaldata.review import form
from pytest_clinicaldata.review.history import ran

_WORST_FIRST = get_args(Outcome)
_MOST_FROZEN = 10
_MOST_DATASETS = 4
_COUNTS = ("Findings", *map(str.capitalize, STATUSES))
_COLUMNS = {
    "Check": 30,
    "Title": 64,
    "Datasets": 22,
    "Severity": 11,
    "Outcome": 14,
    **dict.fromkeys(_COUNTS, 12),
    "Notes": 60,
}
_OUTCOME_STYLES: dict[str, Style] = {
    "error": {"font_color": "#B3261E", "bold": True},
    "failed": {"font_color": "#B3261E", "bold": True},
    "warning": {"font_color": "#8A5A00", "bold": True},
    "passed": {"font_color": "#1E6B34"},
    "accepted": {"font_color": "#1E6B34"},
}
_CELL: Style = {"text_wrap": True, "bottom": 1, "bottom_color": "#D9D9D9"}
_COUNT: Style = {**_CELL, "num_format": "#,##0", "align": "center"}
_HOW_TO_REVIEW = (
    "Follow a check's link. The values at fault are pink. Fill in the yellow columns on the right.",
    "A Decision (accept or reopen) takes a Reason, a Name and a Date. A Comment stands by itself.",
    "Then save the workbook and run: clinicaldata review FILE",
)


def write_workbook(run: Run, path: Path) -> None:
    """Checks come in order of their need for attention."""
    checks: dict[str, list[Result]] = {}
    for result in sorted(run.results, key=lambda result: _WORST_FIRST.index(result.outcome)):
        checks.setdefault(result.check, []).append(result)
    time = run.time.isoformat()
    with open_workbook(path) as book:
        overview, about = book.sheet("Overview"), book.sheet(form.ABOUT)
        header = row = _introduce(book, overview, run)
        value_titles: set[str] = set()
        for results in checks.values():
            sheets: list[str] = []
            if found := [r for r in results if len(r.findings) or len(r.resolved)]:
                sheets, titles = write_findings(book, found, f"{run.study} {time}")
                value_titles.update(titles)
            links = [(name, "Findings, continued") for name in sheets]
            links += _write_listings(book, results)
            row += 1
            _summarise(book, overview, row, results)
            if links:
                book.link(overview, row, 0, results[0].check, links[0][0])
            for name, title in links[1:]:
                row += 1
                book.write(overview, row, ["", title, *[""] * (len(_COLUMNS) - 2)], _CELL)
                book.link(overview, row, 0, name, name)
        overview.autofilter(header, 0, row, len(_COLUMNS) - 1)
        facts = [
            ("format", form.FORMAT),
            ("study", run.study),
            ("transfer", run.transfer),
            ("time", time),
            ("study folder", relative(run.folder, path.parent.resolve())),
            ("study folder", run.folder.as_posix()),
            *((form.VALUE_COLUMN, title) for title in sorted(value_titles)),
        ]
        for number, fact in enumerate(facts):
            book.write(about, number, fact)
        about.hide()


def _introduce(book: Book, sheet: Any, run: Run) -> int:
    """Write what stands above the table of checks, and return the row of its header."""
    sheet.hide_gridlines(2)
    for column, width in enumerate(_COLUMNS.values()):
        sheet.set_column(column, column, width)
    sheet.set_row(0, 26)
    title = f"{run.study}: findings in transfer {run.transfer}"
    book.write(sheet, 0, [title], {"bold": True, "font_size": 16, "font_color": "#1F3A5F"})
    facts = {
        "Checked": [f"{run.time:%Y-%m-%d %H:%M} UTC"],
        "Compared with": [run.baseline or "No earlier transfer is on record."],
        "Findings": [", ".join(f"{run.count(s):,} {s} ({MEANINGS[s]})" for s in STATUSES)],
        "Scope": [*run.gaps, *run.notices],
        "To review": list(_HOW_TO_REVIEW),
    }
    row = 1
    for name, lines in facts.items():
        for number, line in enumerate(lines):
            book.write(sheet, row, ["" if number else name], {"bold": True})
            book.cell(sheet, row, 1, line, {})
            row += 1
    row += 1
    for column, name in enumerate(_COLUMNS):
        book.cell(
            sheet, row, column, name, {**HEADER, "align": "center"} if name in _COUNTS else HEADER
        )
    sheet.repeat_rows(row)
    if row <= _MOST_FROZEN:
        sheet.freeze_panes(row + 1, 0)
    return row


def _summarise(book: Book, sheet: Any, row: int, results: Sequence[Result]) -> None:
    worst = results[0]
    results = [each for each in results if each.outcome != "not applicable"] or results
    # The reader wants to know where the trouble is, and not everywhere that the check looked.
    troubled = [each for each in results if each.outcome not in ("passed", "listed")]
    datasets = sorted({each.dataset for each in troubled or results})
    where = _joined(datasets, ", ")
    if len(datasets) > _MOST_DATASETS:
        where = counted(len(datasets), "dataset")
    notes = [worst.note, worst.reason, worst.detail]
    if len({result.detail for result in results}) > 1:
        notes[-1:] = (f"{r.dataset or r.check}: {r.detail}" for r in results if r.detail)
    cells: list[tuple[object, Style]] = [
        (worst.check, _CELL),
        (worst.title, _CELL),
        (where, _CELL),
        (worst.severity, _CELL),
        (worst.outcome, {**_CELL, **_OUTCOME_STYLES.get(worst.outcome, {"font_color": "#666666"})}),
    ]
    # A check that did not look has no count, which is not the same as none.
    looked = any(map(ran, results))
    cells.append((sum(len(result.findings) for result in results) if looked else "", _COUNT))
    for status in STATUSES:
        count = sum(result.count(status) for result in results)
        cells.append((count, {**_COUNT, **STATUS_STYLES.get(status, {})}) if count else ("", _CELL))
    cells.append((_joined(notes, "\n"), _CELL))
    fit_row(sheet, row, zip((value for value, _ in cells), _COLUMNS.values(), strict=True))
    for column, (value, style) in enumerate(cells):
        book.cell(sheet, row, column, value, style)


def _write_listings(book: Book, results: Sequence[Result]) -> list[tuple[str, str]]:
    """Listings with the same columns share a sheet. Returns the sheets' names and titles."""
    alike: dict[tuple[str, ...], list[tuple[str, pd.DataFrame]]] = {}
    for result in results:
        if result.listing is not None and len(result.listing):
            titles = (f"{n}\n{result.labels.get(n, '')}".strip() for n in result.listing.columns)
            alike.setdefault(tuple(titles), []).append((result.dataset, result.listing))
    links, check = [], results[0]
    for columns, listings in alike.items():
        rows = (
            (dataset, *row)
            for dataset, listing in listings
            for row in listing.itertuples(index=False, name=None)
        )
        datasets = [dataset for dataset, _ in listings]
        name = f"{check.check} {datasets[0] if len(datasets) == 1 else 'listing'}"
        names = book.table(name, [form.DATASET, *columns], rows, heading=check.title)
        links += [(name, f"Listing of {some(datasets)}") for name in names]
    return links


def _joined(texts: Iterable[str], separator: str) -> str:
    return separator.join(dict.fromkeys(filter(None, texts)))
