import tomllib

import pytest

from pytest_clinicaldata.plugin.private import FITTING
from tests.studies import ROOT


def test_the_declared_bounds_are_those_that_the_message_gives():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {name + bounds for name, bounds in FITTING.items()} <= set(declared)


def test_a_pytest_html_that_has_changed_loses_only_its_page(small, check_study, monkeypatch):
    monkeypatch.delattr("pytest_html.util._process_css")
    run = check_study(small(), "--study-lock", "-p", "no:html")
    (reason,) = run.summary["reasons"]
    assert "does not fit this release" in reason
    assert f'install "pytest-html{FITTING["pytest-html"]}"' in reason
    assert "does not fit" in (run.out / "junit.xml").read_text()


def test_a_pytest_that_has_changed_is_a_plain_message(small, check_study, monkeypatch):
    monkeypatch.setattr(pytest.PytestPluginManager, "_loadconftestmodules", None)
    run = check_study(small())
    assert run.exit_code == 4
    assert f"pytest {pytest.__version__} does not fit" in run.output
