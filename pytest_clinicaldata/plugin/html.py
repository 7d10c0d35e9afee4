"""report.html: pytest-html's page, with the report card on top and records under each test."""

from collections.abc import Iterable
from pathlib import Path

import pytest

from pytest_clinicaldata.checks.result import Result
from pytest_clinicaldata.files import atomic
from pytest_clinicaldata.lock.run import Run


class HtmlHooks:
    """Registered as a plugin on the controller. Its pytest-html hooks serve a user's --html too."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        """The runs that the page being written is about."""

    def attach(self, report: pytest.TestReport, results: list[Result]) -> None:
        """Called before pytest-html sees the report that carries these results."""

    def write(
        self,
        run: Run,
        path: Path,
        reports: Iterable[pytest.TestReport | pytest.CollectReport],
        session: pytest.Session,
    ) -> None:
        """pytest-html writes one page a session, and each study needs its own."""
        with atomic(path) as temporary:
            temporary.write_text(run.verdict.state, encoding="utf-8")
