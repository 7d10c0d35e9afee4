"""Opening a study as pytest does, for commands that need its Python checks and mapping hook."""

import io
from contextlib import redirect_stderr, redirect_stdout

import pytest

from pytest_clinicaldata.errors import ConfigError
from pytest_clinicaldata.plugin.state import STUDY_RUNS, StudyRun


class _Inspection:
    """Keeps what a collection-only run has planned."""

    def __init__(self) -> None:
        self.runs: list[StudyRun] = []
        self.failures: list[str] = []

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self.failures.append(f"{report.nodeid} cannot be imported:\n{report.longreprtext}")

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self.runs = session.config.stash[STUDY_RUNS]


def inspect_study(name: str, transfer: str | None = None) -> StudyRun:
    """The study that ``--study=name`` means, planned and not run. Nothing is written."""
    arguments = [
        f"--study={name}",
        *([f"--study-transfer={transfer}"] if transfer else []),
        "--collect-only",
        # The project's own options, such as --study-lock or a second study, are for real runs.
        "--override-ini=addopts=",
        "--import-mode=importlib",
        "--tb=short",
        *("-p", "no:cacheprovider", "-p", "no:faulthandler", "--capture=no"),
    ]
    inspection, errors = _Inspection(), io.StringIO()
    with redirect_stdout(io.StringIO()), redirect_stderr(errors):
        code = pytest.main(arguments, plugins=[inspection])
    if inspection.failures or not inspection.runs:
        message = "\n".join(inspection.failures) or errors.getvalue().strip()
        raise ConfigError(message.removeprefix("ERROR: ") or f"pytest stopped with code {code}.")
    return inspection.runs[0]
