"""findings.xlsx: an overview, the causes, the state of the lock, then one sheet a check."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pytest_clinicaldata.lock.evidence import relative
from pytest_clinicaldata.lock.metrics import has_rate, out_of_scope
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.phrases import some
from pytest_clinicaldata.reports import lock_tables
from pytest_clinicaldata.reports.actions import work_by_owner
from pytest_clinicaldata.reports.wording import OUTCOMES, outcome_text
from pytest_clinicaldata.reports.xlsx import cause_sheet
from pytest_clinicaldata.reports.xlsx.about import write_about
from pytest_clinicaldata.reports.xlsx.finding_sheets import write_findings
from pytest_clinicaldata.reports.xlsx.overview import Links, rate_cells, write_overview
from pytest_clinicaldata.reports.xlsx.sheets import Book, Field, open_workbook
from pytest_clinicaldata.reports.xlsx.styles import COUNT, PERCENT, RULED, TONES, WRAPPED
from pytest_clinicaldata.review import form

_TEST_COUNTS = ("Open findings", "Records", "Judged", "Undecided", "Out of scope")
_TEST_FIELDS = (
    Field("Test", 26, RULED),
    Field("Dataset", style=RULED),
    Field("Domain", style=RULED),
    Field("Title", 60, WRAPPED),
    Field("Outcome", 23, RULED, TONES),
    *(Field(title, 13, COUNT) for title in (*_TEST_COUNTS, "Records passed", "Records failed")),
    Field("Percent failed", 13, PERCENT),
)
_LONG_TEXT = 44


def write_workbook(run: Run, path: Path) -> None:
    """Checks come in order of their need for attention."""
    ordered = sorted(run.results, key=lambda result: OUTCOMES.index(result.outcome))
    checks: dict[str, list[Result]] = {}
    for result in ordered:
        checks.setdefault(result.check, []).append(result)
    seal, work = form.run_name(run.study, run.time.isoformat()), work_by_owner(run)
    with open_workbook(path) as book:
        overview, about = book.sheet("Overview"), book.sheet(form.ABOUT)
        causes = book.sheet(cause_sheet.NAME) if len(run.causes) else None
        _write_lock_tables(book, run)
        book.table("Tests", _TEST_FIELDS, [_test_row(r) for r in ordered if r.test], 2, "Tests")
        written, linked = [], []
        for results in checks.values():
            links: Links = []
            if found := [r for r in results if len(r.findings) or len(r.resolved)]:
                written.append(write_findings(book, found, seal))
                links = [(name, "Findings, continued") for name in written[-1].sheets]
            linked.append((results, links + _write_listings(book, results)))
        starts = cause_sheet.write_causes(book, causes, run, work, written, seal) if causes else []
        write_overview(book, overview, run, list(zip(work, starts, strict=True)), linked)
        titles = sorted({title for each in written for title in each.value_titles})
        write_about(
            book,
            about,
            run,
            ("study folder", relative(run.folder, path.parent.resolve())),
            ("study folder", run.folder.as_posix()),
            *((form.VALUE_COLUMN, title) for title in titles),
        )


def _write_lock_tables(book: Book, run: Run) -> None:
    for table in (*lock_tables.lock_tables(run), lock_tables.rates_table(run)):
        fields = []
        for at, title in enumerate(table.columns):
            long = any(len(str(row[at])) > _LONG_TEXT for row in table.rows)
            style = COUNT if table.is_number(at) else WRAPPED
            fields.append(
                Field(title, 70 if long else None, style, TONES if title == "State" else {})
            )
        book.table(table.title, fields, table.rows, heading=table.title)


def _test_row(result: Result) -> tuple[object, ...]:
    counts = (
        result.open_count,
        result.records,
        result.judged,
        result.undecided,
        out_of_scope(result),
    )
    return (
        *(result.check, result.dataset, result.domain, result.title, outcome_text(result)),
        *(counts if has_rate(result) else [""] * len(counts)),
        *rate_cells([result]),
    )


def _write_listings(book: Book, results: Sequence[Result]) -> Links:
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
