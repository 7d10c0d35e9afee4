import openpyxl
import pytest

from tests.review.reviewing import ACCEPT, COUGH, FEVER, RASH, clinicaldata, fill


@pytest.fixture(autouse=True)
def _first_run(trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial.deliver("t1", RASH, COUGH)
    trial.run(record=True, out="first")


@pytest.mark.parametrize(
    "runs", [("t1", "t2"), ("first", "second"), ("trial/history/t1.1.jsonl", "second"), ()]
)
def test_any_two_runs_can_be_compared(trial, runs):
    trial.deliver("t2", FEVER, COUGH)
    trial.run(record=True, out="second")
    done = clinicaldata("diff", *runs, "--study", "trial")
    counts, new, resolved = done.output.split("\n\n")
    assert (done.exit_code, counts.splitlines()[1]) == (1, "1 new, 1 resolved, 1 unchanged")
    assert "Fever" in new
    assert "Rash" in resolved


def test_equal_runs_exit_0():
    done = clinicaldata("diff", "t1", "first", "--study", "trial")
    assert (done.exit_code, done.output.splitlines()[1]) == (0, "0 new, 0 resolved, 2 unchanged")


@pytest.mark.parametrize("second", ["t2", "second"])
def test_a_check_that_did_not_run_resolves_nothing(trial, second):
    trial.deliver("t2")
    trial.run(record=True, out="second", codes=())
    output = clinicaldata("diff", "first", second, "--study", "trial").output
    assert "0 resolved, 2 not checked" in output


def test_decisions_are_changes(trial):
    clinicaldata("review", fill(trial.workbook(), {1: ACCEPT}))
    trial.run(out="second")
    assert "1 accepted, 1 unchanged" in clinicaldata("diff", "first", "second").output
    assert "1 reopened, 1 unchanged" in clinicaldata("diff", "second", "first").output


def test_twins_are_told_apart_with_no_history(trial):
    trial.deliver("t0", RASH, "001,Rash,2025-06-06,,")
    trial.run("t0", out="both")
    trial.deliver("t0", "001,Rash,2025-06-06,,")
    trial.run("t0", out="one")
    clinicaldata("diff", "both", "one", "--out", "changes.xlsx")
    _, (change, *_, values) = openpyxl.load_workbook("changes.xlsx")["Changes"].values
    assert change == "resolved"
    assert "2025-01-01" in values


def test_a_cut_off_report_is_refused(tmp_path):
    path = tmp_path / "first/findings.csv"
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    done = clinicaldata("diff", "t1", "first", "--study", "trial")
    assert done.exit_code == 2
    assert "not as the run wrote it" in done.output


def test_an_unknown_run_gets_the_nearest_name():
    assert "Did you mean t1?" in clinicaldata("diff", "t1", "t1x", "--study", "trial").output
    assert "fewer than two" in clinicaldata("diff", "--study", "trial").output


def test_a_study_is_found_where_pytest_would_find_it(trial, tmp_path):
    home = tmp_path / "area" / "oncology" / "phase3"
    home.mkdir(parents=True)
    trial.folder.rename(home / "trial")
    (tmp_path / "pytest.ini").write_text("[pytest]\nstudy_paths = area/oncology/phase3\n")
    assert clinicaldata("diff", "t1", "first", "--study", "trial").exit_code == 0
    assert "Did you mean trial?" in clinicaldata("diff", "--study", "trail").output


def test_the_workbook_opens_with_counts_that_lead_to_the_records(trial):
    trial.deliver("t2", FEVER, COUGH, "004,Itch,2025-01-04,,")
    trial.run(out="second")
    clinicaldata("diff", "first", "second", "--study", "trial", "--out", "changes.xlsx")
    book = openpyxl.load_workbook("changes.xlsx")
    assert list(book.active.values) == [
        ("Check", "New", "Existing", "Resolved"),
        ("AE002", 2, 1, 1),
        ("All checks", 2, 1, 1),
    ]
    for cell, term in zip(book.active[2][1:], ("Fever", "Cough", "Rash"), strict=True):
        sheet, place = cell.hyperlink.location.split("!A")
        assert term in book[sheet.strip("'")][place][-1].value
