"""Which variables a rule looks at, and which its findings show."""

from tests.one_check import run
from tests.studies import rows

BLOOD = "PATNO,DOB,DRAWN,HEHGB,HEWBC,CHANGE\n"
BLOOD += "01,1950-01-01,03JAN2024,-1,5,1\n02,1950-01-01,04JAN2024,1,5,-1\n"


def rule(folder, kind, columns):
    toml = f'[[rules]]\ncode = "R1"\nkind = "{kind}"\ndataset = "blood"\ncolumns = {columns}'
    return run(folder, "R1", toml, blood=BLOOD)


def test_a_pattern_stands_for_the_variables_that_match(tmp_path):
    assert rows(rule(tmp_path, "non_negative", '"he*"')) == [1]
    assert rows(rule(tmp_path, "required", '"*"')) == []
    assert rows(rule(tmp_path, "all_or_none", '"he*"')) == []


def test_a_pattern_that_matches_too_little_is_an_error(tmp_path):
    assert "no variable of blood matches ch_*" in rule(tmp_path, "required", '"ch_*"').detail
    assert "cannot fail" in rule(tmp_path, "all_or_none", '"ch*"').detail


def test_a_finding_shows_the_subject_and_date_of_unmapped_data(tmp_path):
    shown = rule(tmp_path, "non_negative", '"HEHGB"').values.to_dict("records")
    assert shown == [{"PATNO": "01", "DRAWN": "03JAN2024", "HEHGB": "-1"}]
