from tests.domains.one_check import run
from tests.studies import rows


def test_a_status_agrees_with_the_death_date_and_the_contact(tmp_path):
    ss = """
        USUBJID,SSORRES,SSSTAT,SSDTC
        1,Alive,,2024-03-11
        1,DEAD,,2024-03-09
        1,ALIVE,,2024-03-10
        1,DEAD,,2024-04-01
        1,ALIVE,,2024-03
        2,ALIVE,NOT DONE,2024-03-01
        2,UNKNOWN,NOT DONE,2024-04-01
        """
    result = run(tmp_path, "SS001", ss=ss, dm="USUBJID,DTHDTC\n1,2024-03-10T04:00\n2,\n")
    assert (rows(result), result.undecided) == ([1, 2, 6], 1)
