"""junit.xml, written by pytest's own writer from one study's test reports."""

from collections.abc import Iterable
from pathlib import Path
from typing import Final

import pytest
from _pytest.junitxml import LogXML, xml_key

from pytest_clinicaldata.files import atomic
from pytest_clinicaldata.lock.run import Run

# Warnings and listings pass, so their records are in the test's output and not in a failure.
_LOGGING: Final = "system-out"


def write_junit(
    run: Run, path: Path, reports: Iterable[pytest.TestReport | pytest.CollectReport]
) -> None:
    """pytest writes one file a session, and each study needs its own."""
    with atomic(path) as temporary:
        log = LogXML(temporary, None, suite_name=run.study, logging=_LOGGING, family="xunit2")
        log.pytest_sessionstart()
        log.add_global_property("transfer", run.transfer)
        for report in reports:
            if isinstance(report, pytest.TestReport):
                log.pytest_runtest_logreport(report)
            else:
                log.pytest_collectreport(report)
        log.pytest_sessionfinish()


def keep_output_of_passes(config: pytest.Config) -> None:
    """Do the same for a user's own --junitxml."""
    log = config.stash.get(xml_key, None)
    if log is not None and log.logging == "no":
        log.logging = _LOGGING
