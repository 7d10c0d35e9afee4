import pytest

from tests.domains.one_check import run
from tests.studies import rows


def test_race_is_missing_or_all_ticked(tmp_path):
    dm = """
        USUBJID,RACE,ARMCD
        1,,A
        2,ALL TICKED,A
        3,MULTIPLE,A
        4,,Scrnfail
        """
    assert rows(run(tmp_path, "DM002", dm=dm)) == [1, 2]


def test_a_randomized_subject_has_a_dose_in_some_dataset(tmp_path):
    result = run(
        tmp_path,
        "DM003",
        dm="USUBJID,ARMCD\n1,A\n2,A\n3,A\n4,A\n5,A\n",
        ds="USUBJID,DSDECOD\n1,Randomised\n2,RANDOMIZED\n3,RANDOMIZED\n4,RANDOMIZED\n",
        ex1="USUBJID,EXDOSE,EXOCCUR\n1,0,Y\n3,10,N\n",
        ex2="USUBJID,EXDOSE\n2,10\n",
    )
    assert rows(result) == [3, 4]


def test_it_does_not_pass_if_nothing_says_who_was_randomized(tmp_path):
    result = run(tmp_path, "DM003", dm="USUBJID,ARMCD\n1,\n", ex="USUBJID,EXTRT\n2,A\n")
    assert result.outcome == "skipped"
    assert "randomization_dataset" in result.detail


def test_a_randomized_subject_has_a_dispense(tmp_path):
    result = run(
        tmp_path,
        "DM004",
        '[protocol]\nrandomization_dataset = "rand"',
        dm="USUBJID,SEX\n1,F\n2,F\n3,F\n",
        rand="USUBJID,NUMBER\n1,101\n2,102\n",
        da="USUBJID,DATESTCD\n1,DISPAMT\n2,RETAMT\n",
    )
    assert rows(result) == [2]


def test_planned_and_actual_arms(tmp_path):
    dm = """
        USUBJID,ARMCD,ACTARMCD,ARMNRS
        1,A,a,
        2,A,B,
        3,,,
        4,,,SCREEN FAILURE
        5,,,NOT ASSIGNED
        6,A,,"ASSIGNED, NOT TREATED"
        """
    assert rows(run(tmp_path, "DM008", dm=dm)) == [2, 3]


def test_arms_are_not_checked_while_blinded(tmp_path):
    dm = "USUBJID,ARMCD\n1,\n2,\n3,\n4,\n5,\n"
    assert run(tmp_path, "DM008", dm=dm).outcome == "skipped"


@pytest.mark.parametrize(
    ("ratio", "active", "outcome"),
    [
        ("A = 1, B = 1", 63, "passed"),
        ("A = 1, B = 1", 64, "warning"),
        ("A = 2, B = 1", 70, "passed"),
        ("A = 2, B = 1", 50, "warning"),
        ("X = 1, Y = 1", 50, "skipped"),
    ],
)
def test_arm_sizes_among_a_hundred_dosed_subjects(tmp_path, ratio, active, outcome):
    dm = "USUBJID,ARMCD\n" + "".join(f"{n},{'A' if n < active else 'B'}\n" for n in range(150))
    ex = "USUBJID,EXTRT\n" + "".join(f"{n},DRUG\n" for n in range(100))
    toml = f"[protocol]\nallocation = {{ {ratio} }}"
    assert run(tmp_path, "DM010", toml, dm=dm, ex=ex).outcome == outcome


def test_dosed_subjects_with_no_event_are_listed(tmp_path):
    result = run(
        tmp_path,
        "DM011",
        dm="USUBJID,SEX\n1,F\n2,F\n3,F\n",
        ex="USUBJID,EXTRT\n1,A\n2,A\n",
        ae="USUBJID,AETERM\n1,Rash\n",
    )
    assert list(result.listing["subject"]) == ["2"]
