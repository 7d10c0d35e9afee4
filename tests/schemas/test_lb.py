from tests.one_check import run
from tests.studies import rows


def test_a_scheduled_result_is_not_repeated(tmp_path):
    lb = """
        USUBJID,LBTESTCD,LBSPEC,VISITNUM,VISIT,LBSTAT
        1,GLUC,SERUM,1,DAY 1,
        1,GLUC,SERUM,1,DAY 1,
        1,GLUC,URINE,1,DAY 1,
        1,GLUC,URINE,1,DAY 1,NOT DONE
        1,GLUC,SERUM,99,UNSCHEDULED,
        1,GLUC,SERUM,99,UNSCHEDULED,
        """
    assert rows(run(tmp_path, "LB001", lb=lb)) == [1, 2]
