"""A study, its reports and a user's script as release 1.0 left them. Never edit this folder."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from pytest_clinicaldata import ClinicalDataError, Dataset, Study
from pytest_clinicaldata.cli import main

KEPT = Path(__file__).parent


@pytest.fixture(autouse=True)
def kept(pytester):
    for name in ("study", "reports"):
        shutil.copytree(KEPT / name, pytester.path / name)


def clinicaldata(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def findings(folder):
    """Later releases may add checks and columns, so these are what must stay."""
    names = ("finding_id", "check", "dataset", "row", "subject", "severity", "status")
    with Path(folder, "findings.csv").open(encoding="utf-8", newline="") as file:
        return {tuple(row[name] for name in names) for row in csv.DictReader(file)}


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def test_the_study_gives_the_same_findings_ids_and_statuses(pytester):
    assert pytester.runpytest("--study=study", "--study-out=now").ret == 1
    assert {row[-1] for row in findings("reports")} == {"new", "open", "accepted", "resolved"}
    assert findings("now") >= findings("reports")
    assert "With the coder." in Path("now/findings.csv").read_text(encoding="utf-8")


def test_the_summary_keeps_its_keys_and_every_check_its_code(pytester):
    pytester.runpytest("--study=study", "--study-out=now")
    then, now = summary("reports"), summary("now")
    assert set(now) >= set(then)
    assert set(now["checks"][0]) >= set(then["checks"][0])
    assert {each["check"] for each in now["checks"]} >= {each["check"] for each in then["checks"]}
    disabled = {each["check"] for each in now["checks"] if each["outcome"] == "disabled"}
    assert disabled == {"AE003", "AE006"}


def test_the_options(pytester):
    pytester.makeini("[pytest]\nstudy_paths = .")
    run = pytester.runpytest(
        "--study=study",
        "--study-transfer=2025-02-28",
        "--study-report=xlsx,rtf",
        "--study-fail-on=warning",
        "--study-lock",
        "--study-record",
    )
    folder = Path("clinicaldata-reports/kept/2025-02-28")
    assert (run.ret, summary(folder)["verdict"]) == (1, "not ready")
    reports = {"report.html", "junit.xml", "findings.csv", "findings.xlsx", "findings.rtf"}
    assert {path.name for path in folder.iterdir()} >= reports
    assert clinicaldata("diff", "2025-01-31", "2025-02-28", "--study", "study").exit_code == 1


def test_the_stored_reports_still_verify_and_compare():
    assert clinicaldata("verify", "reports").exit_code == 0
    assert "resolved" in clinicaldata("diff", "2025-01-31", "reports", "--study", "study").output


def test_a_reviewed_workbook_still_imports(pytester):
    assert clinicaldata("review", KEPT / "reviewed.xlsx", "--study", "study").exit_code == 0
    pytester.runpytest("--study=study", "--study-out=now")
    assert [row[-1] for row in findings("now") if row[1] == "PR001"] == ["accepted"]


@pytest.mark.parametrize(
    ("command", "exit_code"),
    [
        ("checks AE001", 0),
        ("checks --study study", 0),
        ("spec new.xlsx --study study", 0),
        ("init study/transfers --output draft", 0),
        ("example examples", 0),
        ("compare study/entries/first/exam.csv study/entries/second/exam.csv --on id", 1),
        ("double-entry study/entries/first study/entries/second --on id --blind", 1),
        ("transfers study --old 2025-01-31 --new 2025-02-28 --out changes.xlsx", 0),
    ],
)
def test_the_commands(command, exit_code):
    done = clinicaldata(*command.split())
    assert done.exit_code == exit_code, done.output


def test_the_python_api():
    study = Study("study", "2025-01-31")
    assert study["dm"].USUBJID.tolist() == ["001", "002", "003"]
    events = study.dataset("events")
    assert isinstance(events, Dataset)
    assert events["AESEV"].missing.tolist() == [False, True, False, False]
    assert not events["AEENDTC"].dates.before(events["AESTDTC"].dates).any()
    with pytest.raises(ClinicalDataError):
        study["nowhere"]
