"""findings.rtf: one check a page, laid out as a clinical listing."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from pytest_clinicaldata.files import atomic
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.phrases import some
from pytest_clinicaldata.reports.record_tables import (
    Budget,
    Caps,
    RecordTable,
    TableColumn,
    record_tables,
)
from pytest_clinicaldata.reports.rtf import markup
from pytest_clinicaldata.reports.rtf.layout import Body, paragraph_height
from pytest_clinicaldata.reports.rtf.markup import paragraph
from pytest_clinicaldata.reports.text import shorten
from pytest_clinicaldata.reports.wording import facts, headline

_BUDGET = Budget(most=Caps(rows=2000, variables=60, characters=200), size=10_000_000, cell=60)
"""Word processors crawl through a larger document."""
_MARGIN_TEXT = 400
"""The longest line of a title or a footer. A longer one is given whole in the body."""
_FIXED_MARGINS = 1300
"""The height of the lines that every title and footer has, and some to spare."""
_NOT_RUN = ("disabled", "not applicable")


def write_rtf(run: Run, path: Path) -> None:
    tested = [result for result in run.results if result.outcome not in _NOT_RUN]
    tables = _BUDGET.share(
        [[result] for result in tested],
        lambda results, caps: record_tables(results[0], caps),
        lambda tables: sum(len(cell) + 45 for t in tables for row in t.rows for cell in row),
    )
    pages = [_check_page(run, *each, path.name) for each in zip(tested, tables, strict=True)]
    if run.gaps or run.notices or len(tested) < len(run.results) or not tested:
        pages.append(_scope_page(run, path.name))
    with atomic(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        file.write(markup.START)
        for number, page in enumerate(pages):
            file.write("\\sect\n" if number else "\n")
            file.writelines(f"{line}\n" for line in page)
        file.write("}")


def _check_page(
    run: Run, result: Result, tables: list[RecordTable], file_name: str
) -> Iterator[str]:
    stated = facts(result)
    heading = f"{result.check}: {result.title}"
    title = {name: stated.pop(name, "") for name in ("Dataset", "Variables", "Condition")}
    files = [file for info in run.datasets if info.name == result.dataset for file in info.files]
    footer = {
        "Note": stated.pop("Note", ""),
        "Source of the check": result.source,
        "Data": some(files),
    }
    yield from _margins(run, heading, title, footer, file_name)

    margins = [heading, heading, *_lines(title), *_lines(footer)]
    taken = sum(paragraph_height(shorten(line, _MARGIN_TEXT)) for line in margins)
    body = Body(markup.HEIGHT - _FIXED_MARGINS - taken)
    first, *rest = headline(result).splitlines() or [""]
    body.say(f"{result.outcome.capitalize()}. {first}", r"\b")
    cut = [line for line in margins[1:] if len(line) > _MARGIN_TEXT]
    for line in (*rest, *cut, *_lines(stated)):
        body.say(line)
    if result.at_fault and len(result.findings):
        body.say("Values at fault are in bold.")
    for table in tables:
        body.table(table)
    yield from body.lines


def _scope_page(run: Run, file_name: str) -> Iterator[str]:
    yield from _margins(run, "What this run did not check", {}, {}, file_name)
    body = Body(markup.HEIGHT - _FIXED_MARGINS - 2 * paragraph_height(""))
    for notice in (*run.gaps, *run.notices) or ("",):
        body.say(notice)
    for outcome in _NOT_RUN:
        if results := [result for result in run.results if result.outcome == outcome]:
            reasons = [r.reason if outcome == "disabled" else r.detail for r in results]
            columns = [
                TableColumn("Check", "", "place", [result.check for result in results]),
                TableColumn("Dataset", "", "place", [result.dataset for result in results]),
                TableColumn("Title", "", "sentence", [result.title for result in results]),
                TableColumn("Reason", "", "sentence", reasons),
            ]
            body.table(RecordTable(outcome.capitalize(), columns, ""))
    yield from body.lines


def _margins(
    run: Run, heading: str, title: Mapping[str, str], footer: Mapping[str, str], file_name: str
) -> Iterator[str]:
    """A new section. Its title is the page header, so that a long table keeps it on every page."""
    partial = " (not a full run)" if run.gaps else ""
    yield markup.SECTION + r"{\header"
    yield paragraph(f"Study {run.study}, transfer {run.transfer}{partial}", r"\qc")
    yield paragraph(shorten(heading, _MARGIN_TEXT), r"\qc\b\fs24\sb40\sa40")
    yield from (paragraph(shorten(line, _MARGIN_TEXT), r"\qc") for line in _lines(title))
    yield paragraph("") + r"}{\footer" + paragraph("", rf"\fs8\brdrb{markup.RULE}")
    yield from (paragraph(shorten(line, _MARGIN_TEXT), r"\fs16") for line in _lines(footer))
    stamp = markup.escape(f"File: {file_name}    Date: {run.time:%Y-%m-%d %H:%M} UTC")
    number = r"{\field{\*\fldinst PAGE}{\fldrslt 1}}"
    yield rf"\pard\plain\tqr\tx{markup.WIDTH}\fs16 {stamp}\tab Page {number}\par}}"


def _lines(stated: Mapping[str, str]) -> list[str]:
    return [f"{name}: {text}" for name, text in stated.items() if text]
