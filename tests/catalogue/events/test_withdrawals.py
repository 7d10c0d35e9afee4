from tests.one_check import run
from tests.studies import rows

WITHDRAWALS = {
    "ae": """
        USUBJID,AEACN,AEACNOTH,AEOUT
        1,DRUG WITHDRAWN,,
        2,DRUG WITHDRAWN,,
        3,DRUG INTERRUPTED,Aspirin discontinued,
        4,DOSE NOT CHANGED,Discontinued from study,
        5,DOSE NOT CHANGED,,
        6,NOT APPLICABLE,,FATAL
        """,
    "ds": """
        USUBJID,DSDECOD,DSSCAT
        1,ADVERSE EVENT,TREATMENT
        2,COMPLETED,STUDY
        3,COMPLETED,STUDY
        4,WITHDRAWAL BY SUBJECT,STUDY
        5,ADVERSE EVENT,TREATMENT
        5,ADVERSE EVENT,STUDY
        6,ADVERSE EVENT,STUDY
        """,
}


def test_a_withdrawal_for_an_event_is_in_the_disposition(tmp_path):
    assert rows(run(tmp_path, "AE010", **WITHDRAWALS)) == [2, 4]


def test_a_disposition_for_an_event_has_its_event(tmp_path):
    assert rows(run(tmp_path, "AE011", on="ds", **WITHDRAWALS)) == [5]


def test_withdrawals_are_not_compared_if_the_action_was_never_collected(tmp_path):
    result = run(tmp_path, "AE011", ds=WITHDRAWALS["ds"], ae="USUBJID,AEACN\n" + "1,\n" * 5)
    assert result.outcome == "skipped"
