import json
import shutil
from datetime import date, timedelta

import pytest

from tests.review.reviewing import (
    ACCEPT,
    COUGH,
    RASH,
    clinicaldata,
    column,
    edit,
    fill,
    fill_cause,
)
from tests.studies import write_study

QUERIED = {"Decision": "queried", "Name": "Data management", "Date": date.today() - timedelta(9)}
ANSWERED = {"Decision": "answered", "Reason": "Not known.", "Name": "Site", "Date": date.today()}
REOPEN = ACCEPT | {"Decision": "reopen", "Reason": "Ask again.", "Name": "Medical monitor"}
CODING = {"codes": ["CM001"]}


def medications(trial, transfer, *subjects):
    rows = "".join(f"{subject},Zinc,2025-01-01,\n" for subject in subjects)
    text = f"USUBJID,CMTRT,CMSTDTC,CMDECOD\n{rows}009,Iron,2025-01-01,\n"
    write_study(trial.folder, files={f"data/{transfer}/cm.csv": text})


def test_accepting_a_cause_does_not_accept_a_later_finding(trial):
    medications(trial, "t1", "001", "002")
    path = fill_cause(trial.workbook(**CODING), "Zinc", ACCEPT | {"Comment": "A supplement."})
    assert "2 accepted" in clinicaldata("review", path).output
    assert "Already imported: 2" in clinicaldata("review", path).output
    medications(trial, "t2", "003", "002", "001")
    run = trial.run(**CODING)
    assert column(run) == ["new", "accepted", "accepted", "new"]
    assert len(set(column(run, "cause_id")[:3])) == 1
    assert ["A supplement." in said for said in column(run, "comment")] == [
        False,
        True,
        True,
        False,
    ]


def test_an_accepted_cause_lapses_finding_by_finding(trial):
    medications(trial, "t1", "001", "002")
    clinicaldata("review", fill_cause(trial.workbook(**CODING), "Zinc", ACCEPT))
    path = trial.folder / "data/t1/cm.csv"
    path.write_text(path.read_text().replace("002,Zinc,2025-01-01", "002,Zinc,2025-02-02"))
    assert column(trial.run(**CODING)) == ["accepted", "new", "new"]


@pytest.mark.parametrize(
    ("entries", "sheet", "change", "words"),
    [
        ({"Reason": None}, "Causes", lambda *_: None, "Fill in Reason"),
        ({"Cause": "Zinc and all else"}, "Causes", lambda *_: None, "do not belong to one cause"),
        ({}, "CM001", lambda cells, _: cells.delete_rows(2), "has 2 findings, and 1 of their rows"),
        ({}, "CM001", lambda cells, at: cells.cell(2, at["Subject"], "007"), "and 1 of their rows"),
    ],
)
def test_a_cause_has_the_safeguards_of_a_finding(trial, entries, sheet, change, words):
    medications(trial, "t1", "001", "002")
    path = edit(fill_cause(trial.workbook(**CODING), "Zinc", ACCEPT | entries), change, sheet)
    done = clinicaldata("review", path)
    assert (done.exit_code, trial.stored()) == (2, {})
    assert words in done.output


def test_a_findings_own_row_is_an_exception_to_its_cause(trial):
    medications(trial, "t1", "001", "002")
    path = fill_cause(trial.workbook(**CODING), "Zinc", ACCEPT)
    clinicaldata("review", fill(path, {2: QUERIED}, "CM001"))
    assert column(trial.run(**CODING)) == ["accepted", "new", "new"]


def test_an_old_decision_on_a_cause_does_not_undo_a_later_one(trial):
    medications(trial, "t1", "001", "002")
    old = fill_cause(trial.workbook("old", **CODING), "Zinc", ACCEPT)
    clinicaldata("review", fill(trial.workbook(**CODING), {1: REOPEN}, "CM001"))
    assert "something later stands" in clinicaldata("review", old).output
    assert column(trial.run(**CODING)) == ["new", "accepted", "new"]


def test_a_query_keeps_its_finding_open_and_has_an_age(trial):
    trial.deliver("t1", RASH, COUGH)
    trial.decide({1: QUERIED}, record=True)
    trial.deliver("t2", RASH, COUGH)
    run = trial.run()
    assert (column(run), column(run, "query")) == (["open", "open"], ["queried", ""])
    assert (column(run, "query_age")[0], run.causes["query_age"].max()) == (9, 9)
    trial.decide({1: ANSWERED})
    run = trial.run()
    assert (column(run)[0], column(run, "query")[0], column(run, "query_age")[0]) == (
        "open",
        "answered",
        9,
    )
    trial.decide({1: ACCEPT | {"Comment": "Closed."}})
    run = trial.run()
    assert (column(run)[0], column(run, "query")[0]) == ("accepted", "")
    thread = [said.split()[0] for said in column(run, "comment")[0].split(" | ")]
    assert thread == ["Queried", "Answered", "Accepted", "Comment"]


def test_an_answer_in_an_older_workbook_is_not_lost(trial):
    trial.deliver("t1", RASH)
    at_the_site = trial.workbook("sent")
    trial.decide({1: QUERIED})
    clinicaldata("review", fill(at_the_site, {1: ANSWERED}))
    assert column(trial.run(), "query") == ["answered"]


def event(trial, transfer, **changed):
    values = {"AESEV": "MODERATE", "AETOXGR": "2", "AESER": "N", "AEOUT": "", "AEACN": ""} | changed
    header = ",".join(["USUBJID,AETERM,AESTDTC,AEREL", *values])
    rows = [
        ",".join([start, *values.values()]) for start in ("1,Rash,2025-01-01,", "2,Itch,2025,NONE")
    ]
    write_study(trial.folder, files={f"data/{transfer}/ae.csv": "\n".join([header, *rows, ""])})
    return {"codes": ["AE006"]}


def accept_event(trial, **values):
    path = trial.workbook(**event(trial, "t1", **values))
    assert clinicaldata("review", fill(path, {1: ACCEPT}, "AE006")).exit_code == 0


@pytest.mark.parametrize(
    ("changed", "status"),
    [
        ({"AESER": "Y"}, "new"),
        ({"AEOUT": "FATAL"}, "new"),
        ({"AESEV": "SEVERE"}, "new"),
        ({"AETOXGR": "3", "AESEV": "MILD"}, "new"),
        ({"AESEV": "MILD", "AEOUT": "RECOVERED/RESOLVED"}, "accepted"),
    ],
)
def test_an_acceptance_lapses_when_its_event_grows_graver(trial, changed, status):
    accept_event(trial)
    run = trial.run(**event(trial, "t2", **changed))
    assert column(run) == [status]
    assert ("more severe" in column(run, "comment")[0]) == (status == "new")


def test_the_acceptance_of_an_event_that_was_serious_already_holds(trial):
    accept_event(trial, AESER="Y")
    assert column(trial.run(**event(trial, "t2", AESER="Y", AEACN="NONE"))) == ["accepted"]


def test_an_acceptance_from_release_1_0_lapses_if_a_serious_event_has_changed(trial):
    accept_event(trial)
    path = trial.folder / "review/decisions.jsonl"
    _, line, end = path.read_text().splitlines()
    stored = {name: value for name, value in json.loads(line).items() if name != "gravity"}
    path.write_text("\n".join(['{"format": 1}', json.dumps(stored), end]))
    assert column(trial.run(**event(trial, "t2", AEACN="NONE"))) == ["accepted"]
    assert column(trial.run(**event(trial, "t3", AESER="Y"))) == ["new"]


@pytest.mark.parametrize(("recorded", "status"), [(True, "open"), (False, "accepted")])
def test_a_lapse_in_a_recorded_run_is_for_good(trial, recorded, status):
    accept_event(trial)
    trial.run(record=recorded, **event(trial, "t2", AESER="Y"))
    trial.run(record=True, **event(trial, "t3"))
    run = trial.run(**event(trial, "t4"))
    assert column(run) == [status]
    assert ("lapsed in transfer t2" in column(run, "comment")[0]) == recorded
    assert column(trial.run("t1", codes=["AE006"])) == ["accepted"]


def test_a_value_that_returns_needs_a_new_acceptance(trial):
    codes = {"codes": ["AE_AESEV_allowed"]}
    for transfer, severity in (("t1", "AWFUL"), ("t2", "DIRE"), ("t3", "AWFUL")):
        trial.deliver(transfer, f"001,Rash,2025-01-01,{severity},")
        assert column(trial.run(record=True, **codes)) == ["new"]
        if transfer != "t2":
            clinicaldata("review", fill(trial.workbook(**codes), {1: ACCEPT}, *codes["codes"]))
            assert column(trial.run(**codes)) == ["accepted"]


def test_recording_an_earlier_transfer_ends_no_acceptance(trial):
    trial.deliver("t1", COUGH)
    trial.deliver("t2", RASH)
    trial.decide({1: ACCEPT})
    trial.run("t1", record=True)
    assert column(trial.run()) == ["accepted"]


@pytest.mark.parametrize(
    "decisions",
    [(ACCEPT, REOPEN), (REOPEN, ACCEPT), (QUERIED | {"Name": "Medical monitor"}, ACCEPT)],
)
def test_two_reviewers_who_disagree_leave_the_finding_open(trial, decisions):
    trial.deliver("t1", RASH)
    path = trial.workbook()
    for number, decision in enumerate(decisions):
        copy = shutil.copy(path, path.with_stem(f"copy{number}"))
        done = clinicaldata("review", fill(copy, {1: decision}))
    run = trial.run()
    assert column(run) == ["new"]
    for said in (done.output, column(run, "comment")[0]):
        assert "Conflict: Data management accepted it and Medical monitor" in said
    assert "conflict" in run.results[0].detail
    trial.decide({1: ACCEPT}, "later")
    assert column(trial.run()) == ["accepted"]


def test_two_reviewers_who_agree_are_no_conflict(trial):
    trial.deliver("t1", RASH)
    path = trial.decide({1: ACCEPT})
    clinicaldata("review", fill(path, {1: {"Name": "Medical monitor"}}))
    assert column(trial.run()) == ["accepted"]
