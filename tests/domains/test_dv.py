from tests.domains.one_check import run
from tests.studies import rows


def test_a_deviation_after_the_end_of_study(tmp_path):
    dv = """
        USUBJID,DVSTDTC
        1,2024-04-02
        1,2024-04-01T23:00
        1,2024-03-20
        1,2024-04
        2,2025-01-01
        """
    ds = """
        USUBJID,DSDECOD,DSSCAT,DSSTDTC
        1,ADVERSE EVENT,TREATMENT,2024-03-10
        1,COMPLETED,STUDY,2024-04-01T08:00
        """
    result = run(tmp_path, "DV001", dv=dv, ds=ds)
    assert (rows(result), result.undecided) == ([1], 1)


def test_deviations_are_listed(tmp_path):
    listing = run(tmp_path, "DV002", dv="USUBJID,DVTERM\n1,Missed visit\n").listing
    assert list(listing["DVTERM"]) == ["Missed visit"]


def test_dosed_subjects_who_failed_a_criterion_are_listed(tmp_path):
    ie = """
        USUBJID,IETESTCD,IECAT,IEORRES
        1,I01,INCLUSION,N
        1,I02,INCLUSION,Y
        1,E01,EXCLUSION,No
        1,E02,EXCLUSION,Yes
        2,I01,INCLUSION,N
        """
    listing = run(tmp_path, "DV002", ie=ie, ex="USUBJID,EXTRT\n1,A\n").listing
    assert list(listing["IETESTCD"]) == ["I01", "E02"]
