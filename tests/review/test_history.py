import json
from dataclasses import replace

import pytest

from pytest_clinicaldata.errors import StoreError
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.review.history import read_history
from tests.review.reviewing import ACCEPT, COUGH, FEVER, RASH, column, resolved


def crashed(result):
    return Result(result.check, result.dataset).with_outcome("error", "It crashed.")


def listed(result):
    return Result(result.check, result.dataset, severity="info", listing=result.values)


def test_findings_are_new_open_or_resolved(trial):
    trial.deliver("t1", RASH, COUGH)
    assert column(trial.run(record=True)) == ["new", "new"]
    trial.deliver("t2", FEVER, COUGH)
    run = trial.run()
    assert (column(run), resolved(run), run.baseline) == (["new", "open"], ["001"], "t1")
    assert "AETERM=Rash" in resolved(run, "values")[0]
    assert [(point.transfer, point.open_findings) for point in run.trend] == [("t1", 2), ("t2", 2)]


def test_resolved_findings_fail_nothing(trial):
    trial.deliver("t1", RASH)
    trial.run(record=True)
    trial.deliver("t2")
    (result,) = trial.run().results
    assert (result.outcome, result.count("resolved")) == ("passed", 1)


def test_the_baseline_is_the_latest_earlier_transfer_in_natural_order(trial):
    for name in ("t11", "t2", "t10", "t9"):
        trial.deliver(name, RASH)
        trial.run(name, record=True)
    assert [trial.run(name).baseline for name in ("t2", "t10", "t11")] == [None, "t9", "t10"]


def test_overwritten_data_is_compared_with_the_last_recording_of_other_data(trial):
    trial.deliver(".", RASH)
    trial.run(record=True)
    assert trial.run().baseline is None
    trial.deliver(".", RASH, COUGH)
    before, after = trial.run(record=True), trial.run()
    assert column(before) == column(after) == ["open", "new"]
    trial.deliver(".", COUGH)
    run = trial.run()
    assert (column(run), resolved(run), run.baseline) == (["open"], ["001"], "current.2")
    assert len(run.trend) == 3


def test_history_survives_a_move_into_transfer_folders(trial):
    trial.deliver(".", RASH)
    trial.run(record=True)
    (trial.folder / "data/ae.csv").unlink()
    trial.deliver("t2", RASH)
    assert column(trial.run()) == ["open"]


@pytest.mark.parametrize("options", [{"alter": crashed}, {"alter": listed}, {"codes": ()}])
def test_findings_wait_while_their_check_does_not_run(trial, options):
    trial.deliver("t1", RASH, COUGH)
    trial.run(record=True)
    trial.deliver("t2", COUGH)
    run = trial.run(record=True, **options)
    assert resolved(run) == []
    assert run.notices == (
        "2 earlier findings could not be checked again, so may still stand: AE002.",
    )
    trial.deliver("t3", COUGH)
    run = trial.run()
    assert (column(run), resolved(run), run.baseline) == (["open"], ["001"], "t2")


def test_recording_the_same_results_again_changes_nothing(trial):
    trial.deliver("t1", RASH)
    trial.run(record=True)
    before = trial.stored()
    trial.run(record=True)
    assert trial.stored() == before
    assert "already recorded" in trial.said


def test_recording_other_results_keeps_the_earlier_file(trial):
    trial.deliver("t1", RASH)
    trial.run(record=True)
    before = trial.stored()
    trial.deliver("t1", COUGH)
    trial.run(record=True)
    assert before.items() < trial.stored().items()
    assert "supersedes t1.1.jsonl" in trial.said
    trial.run(record=True, alter=crashed)
    trial.deliver("t2", RASH, COUGH)
    run = trial.run()
    assert (column(run), len(run.trend)) == (["new", "open"], 2)


def test_a_recording_has_one_sorted_line_for_each_finding(trial):
    text = 'Ré\\"x"\n\u2028\t'
    trial.deliver("t1", FEVER, RASH, COUGH)
    trial.run(record=True, alter=lambda r: replace(r, findings=r.findings.assign(message=text)))
    header, _, _, *findings, _ = map(json.loads, trial.stored()["t1.1.jsonl"].splitlines())
    assert header["format"] == 2
    assert [each["subject"] for each in findings] == ["001", "002", "003"]
    trial.deliver("t2")
    assert resolved(trial.run(), "message") == [text] * 3


@pytest.fixture
def remembered(trial):
    trial.deliver("t1", RASH, COUGH)
    trial.decide({1: ACCEPT}, record=True)
    trial.deliver("t2", RASH, COUGH)
    return trial


def test_files_survive_the_line_ends_of_windows(remembered):
    for path in remembered.folder.glob("*/*.jsonl"):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert column(remembered.run()) == ["accepted", "open"]
    remembered.decide({2: ACCEPT})
    assert column(remembered.run()) == ["accepted", "accepted"]


@pytest.mark.parametrize("name", ["history/t1.1.jsonl", "review/decisions.jsonl"])
def test_a_damaged_or_newer_file_is_refused_by_name_and_left(remembered, name):
    path = remembered.folder / name
    whole = path.read_bytes()
    damage = [
        (whole.replace(b'"format": 2', b'"format": 3'), "format 3"),
        (whole.replace(b"\n", b"\n<<<<<<< HEAD\n", 1), "merge conflict"),
        (whole.replace(b"\n", b"\nstray\n", 1), "damaged"),
        (whole.replace(b'"finding_id": "F', b'"finding_id": "G'), "damaged"),
        (whole + b"more\n", "damaged"),
        (b"\xff\x00", "damaged"),
        (b"[1]\n", "damaged"),
        (whole[: whole.rindex(b'{"end"')], "cut off"),
        *((whole[:length], "damaged") for length in range(0, len(whole) - 1, 97)),
    ]
    for content, cause in damage:
        path.write_bytes(content)
        with pytest.raises(StoreError, match=f"{path.name}.*{cause}"):
            remembered.run(record=True)
        assert path.read_bytes() == content


def test_an_acceptance_that_lost_its_name_is_refused(remembered):
    path = remembered.folder / "review/decisions.jsonl"
    path.write_bytes(path.read_bytes().replace(b"Data management", b" "))
    with pytest.raises(StoreError, match=r"line 2.*a name and a date"):
        remembered.run()


def test_a_study_with_no_history_is_not_written_to(trial):
    trial.deliver("t1", RASH)
    trial.run()
    assert read_history(trial.folder) == []
    assert sorted(path.name for path in trial.folder.iterdir()) == ["data", "study.toml"]
