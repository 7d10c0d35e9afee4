from tests.domains.one_check import run
from tests.studies import rows


def test_a_repeated_dispense(tmp_path):
    da = """
        USUBJID,VISITNUM,VISIT,DATESTCD,DACAT,DADTC
        1,1,DAY 1,DISPAMT,STUDY,2024-03-01
        1,1,DAY 1,DISPAMT,STUDY,2024-03-02
        1,1,DAY 1,DISPAMT,RESCUE,2024-03-01
        1,2,WEEK 1,RETAMT,STUDY,2024-03-08
        1,2,WEEK 1,DISPAMT,STUDY,2024-03-08
        1,99,UNSCHEDULED,DISPAMT,STUDY,2024-03-10
        1,99,UNSCHEDULED,DISPAMT,STUDY,2024-03-12
        1,99,UNSCHEDULED,DISPAMT,STUDY,2024-03-12
        """
    assert rows(run(tmp_path, "DA001", da=da)) == [1, 2, 7, 8]


def test_every_record_is_a_dispense_where_there_is_no_test_code(tmp_path):
    assert rows(run(tmp_path, "DA001", da="USUBJID,VISITNUM\n1,1\n1,1\n1,2\n")) == [1, 2]


def test_a_dispense_after_the_visit_s_dose(tmp_path):
    da = """
        USUBJID,VISITNUM,DATESTCD,DADTC
        1,1,DISPAMT,2024-03-01T10:01
        1,1,RETAMT,2024-03-08
        1,2,DISPAMT,2024-03-08
        1,3,DISPAMT,2024-03-16
        2,1,DISPAMT,2024-03-02
        """
    ex = """
        USUBJID,VISITNUM,EXSTDTC
        1,1,2024-03-01T10:00
        1,2,2024-03-08T10:00
        1,3,2024-03-17
        1,3,2024-03-15
        """
    result = run(tmp_path, "DA002", da=da, ex=ex)
    assert (rows(result), result.undecided) == ([1, 4], 1)


def test_the_visits_may_be_in_ec_alone(tmp_path):
    result = run(
        tmp_path,
        "DA002",
        da="USUBJID,VISITNUM,DADTC\n1,1,2024-03-02\n",
        ex="USUBJID,EXSTDTC\n1,2024-03-01\n",
        ec="USUBJID,VISITNUM,ECSTDTC\n1,1,2024-03-01\n",
    )
    assert rows(result) == [1]
