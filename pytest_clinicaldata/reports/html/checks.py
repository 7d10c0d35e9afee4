"""The table of checks: one row a test, and its records underneath."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import get_args

from markupsafe import escape

from pytest_clinicaldata.lock.metrics import check_rate
from pytest_clinicaldata.model.result import Outcome, Result
from pytest_clinicaldata.reports.html.rendering import render
from pytest_clinicaldata.reports.record_tables import Budget, Caps, record_tables
from pytest_clinicaldata.reports.wording import facts, headline

OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
_BUDGET = Budget(most=Caps(rows=200, variables=40, characters=200), size=5_000_000, cell=45)
_TABLE_BYTES = 7_000_000
_ROW_BYTES = 2_200
"""With thousands of tests, their rows take room from their records."""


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
    """What each test opens to."""
    budget = replace(_BUDGET, size=min(_BUDGET.size, _TABLE_BYTES - _ROW_BYTES * len(tests)))
    return dict(zip(tests, budget.share(list(tests.values()), _records, stored_size), strict=True))


def stored_size(markup: str) -> int:
    """pytest-html keeps a test's markup as JSON, inside an attribute."""
    return len(escape(json.dumps(markup)))


def _records(results: Sequence[Result], caps: Caps) -> str:
    parts = [(r, headline(r), facts(r), record_tables(r, caps)) for r in results]
    return render("records", parts=parts, characters=5 * caps.characters)


def _distinct(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, names)))
