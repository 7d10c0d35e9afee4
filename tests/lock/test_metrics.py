from tests.studies import write_study

DM = "USUBJID,AGE\n1,40\n2,\n3,50\n4,60\n"
LB = "USUBJID,LBTESTCD,VISITNUM\n" + "1,NA,\n" * 5


def test_only_a_check_that_looked_has_records_that_passed(check_study, tmp_path):
    summary = check_study(write_study(tmp_path / "trial", dm=DM, lb=LB)).summary
    rates = {
        each["check"]: (each["outcome"], each["passed"], each["failed"], each["percent"])
        for each in summary["checks"]
    }
    assert rates["DM001"] == ("failed", 3, 1, 25.0)
    assert rates["LB001"] == ("skipped", 0, 0, 0.0)
