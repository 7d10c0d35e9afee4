import pytest

from tests.review.reviewing import clinicaldata
from tests.studies import write_study

REPORTS = "clinicaldata-reports/trial/current"


@pytest.mark.parametrize("command", [("verify", REPORTS), ("checks",)])
def test_options_in_the_environment_cost_no_report(pytester, monkeypatch, command):
    write_study(pytester.path / "trial", dm="USUBJID,AGE\n1,40\n")
    pytester.runpytest_inprocess("--study=trial")
    before = {path: path.read_bytes() for path in (pytester.path / REPORTS).iterdir()}
    assert len(before) == 4
    monkeypatch.setenv("PYTEST_ADDOPTS", "--study=trial --study-lock")
    done = clinicaldata(*command, "--study", "trial")
    assert {path: path.read_bytes() for path in (pytester.path / REPORTS).iterdir()} == before
    assert done.exit_code == 0, done.output


def test_a_study_is_found_where_plugins_do_not_load_by_themselves(pytester, monkeypatch):
    write_study(pytester.path / "trial", dm="USUBJID,AGE\n1,40\n")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    assert "Will run" in clinicaldata("checks", "--study", "trial").output
    assert "fewer than two" in clinicaldata("diff", "--study", "trial").output
