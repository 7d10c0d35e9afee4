import pytest

from tests.one_check import run


def outcome(folder, where, *values):
    rule = f'[[rules]]\ncode = "R1"\nkind = "forbid"\ndataset = "vs"\nwhere = "{where}"'
    return run(folder, "R1", rule, vs="USUBJID,X\n" + "".join(f"1,{v}\n" for v in values))


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("WEIGTH", "WEIGHT"),
        ("WEIGT", "WEIGHT"),
        ("weight", "WEIGHT"),
        ("WEEK4", "Week 4"),
        ("SYSPB", "SYSBP"),
        ("PULZE", "PULSE"),
        ("YES", "N"),
    ],
)
def test_a_slip_is_named_and_does_not_pass(tmp_path, wanted, found):
    result = outcome(tmp_path, f"X IN ('{wanted}')", found)
    assert (result.outcome, result.slip) == ("skipped", True)
    assert f"X is never '{wanted}'. Did you mean" in result.detail


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("Y", "N"),
        ("AST", "ALT"),
        ("HEIGHT", "WEIGHT"),
        ("WEEK 8", "WEEK 4"),
        ("MALE", "FEMALE"),
        ("ABNORMAL", "NORMAL"),
        ("PART II", "PART I"),
        ("COHORT B", "COHORT A"),
        ("RH-", "RH+"),
    ],
)
def test_a_filter_that_is_rightly_empty_passes(tmp_path, wanted, found):
    result = outcome(tmp_path, f"X = '{wanted}'", found)
    assert (result.outcome, result.slip) == ("passed", False)
