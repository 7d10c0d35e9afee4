"""The table of checks: one row a test, and its records underneath."""

import json
from collections.abc import Mapping, Sequence
from typing import get_args

from markupsafe import escape

from pytest_clinicaldata.checks.result import Outcome, Result
from pytest_clinicaldata.lock.metrics import check_rate
from pytest_clinicaldata.reports.html.rendering import render
from pytest_clinicaldata.reports.record_tables import Caps, record_tables
from pytest_clinicaldata.reports.wording import facts, headline

OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
_MOST = Caps(rows=200, variables=40, characters=200)
_LEAST = Caps(rows=1, variables=4, characters=25)
_FEW_ROWS = 5
_PAGE_BYTES = 5_000_000
"""For all the records of a page."""
_CELL_BYTES = 40
"""A first guess, which saves rendering rows only to drop them."""


def heading_cells() -> list[str]:
    return render("headings").splitlines()


def row_cells(results: Sequence[Result], study: str) -> list[str]:
    """The cells of one test. A study's own test can have several results."""
    worst = min(results, key=lambda result: OUTCOMES.index(result.outcome))
    rates = [check_rate(r) for r in results if r.fixed_outcome is None and r.outcome != "listed"]
    return render(
        "row",
        worst=worst,
        rank=OUTCOMES.index(worst.outcome),
        study=study,
        datasets=_distinct([result.dataset for result in results]),
        domains=_distinct([result.domain for result in results]),
        judged=bool(rates),
        findings=sum(result.open_count for result in results),
        new=sum(result.count("new") for result in results),
        accepted=sum(result.count("accepted") for result in results),
        resolved=sum(result.count("resolved") for result in results),
        passed=sum(rate["passed"] for rate in rates),
        failed=sum(rate["failed"] for rate in rates),
    ).split("\n")


def records_by_test(tests: Mapping[str, Sequence[Result]]) -> dict[str, str]:
    """What each test opens to. The tests share the page, and small ones leave room for large."""
    markup, room = {}, _PAGE_BYTES
    smallest_first = sorted(tests, key=lambda test: sum(map(_cells, tests[test])))
    for done, test in enumerate(smallest_first):
        markup[test] = _fitted(tests[test], room // (len(tests) - done))
        room -= stored_size(markup[test])
    return markup


def stored_size(markup: str) -> int:
    """pytest-html keeps a test's markup as JSON, inside an attribute."""
    return len(escape(json.dumps(markup)))


def _fitted(results: Sequence[Result], room: int) -> str:
    columns = sum(_columns(result) for result in results)
    rows = min(max(room // (columns * _CELL_BYTES), _FEW_ROWS), _MOST.rows)
    caps = _MOST._replace(rows=rows)
    while (size := stored_size(markup := _records(results, caps))) > room and caps != _LEAST:
        if caps.rows > _FEW_ROWS:
            caps = caps._replace(rows=max(int(0.9 * caps.rows * room / size), _FEW_ROWS))
        else:
            caps = Caps(*(max(now // 2, least) for now, least in zip(caps, _LEAST, strict=True)))
    return markup


def _records(results: Sequence[Result], caps: Caps) -> str:
    parts = [(r, headline(r), facts(r), record_tables(r, caps)) for r in results]
    return render("records", parts=parts, characters=5 * caps.characters)


def _columns(result: Result) -> int:
    variables = (result.values if result.listing is None else result.listing).shape[1]
    return min(variables, _MOST.variables) + len(("subject", "site", "visit", "record", "query"))


def _cells(result: Result) -> int:
    listed = 0 if result.listing is None else len(result.listing)
    return min(len(result.findings) + len(result.resolved) + listed, _MOST.rows) * _columns(result)


def _distinct(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, names)))
