from tests.one_check import run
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
