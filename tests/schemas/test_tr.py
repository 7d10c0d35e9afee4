from tests.one_check import run
from tests.studies import rows


def test_a_measurement_is_one_lesion_visit_and_evaluator(tmp_path):
    tr = """
        USUBJID,TRTESTCD,TRLNKID,VISITNUM,TREVAL,TRORRES
        1,LDIAM,T1,1,INVESTIGATOR,10
        1,LDIAM,T1,1,INVESTIGATOR,12
        1,LDIAM,T1,1,RADIOLOGIST,10
        1,LDIAM,T2,1,INVESTIGATOR,10
        1,LDIAM,T1,2,INVESTIGATOR,10
        """
    assert rows(run(tmp_path, "TR001", tr=tr)) == [1, 2]


def test_a_diameter_has_a_result_or_a_reason(tmp_path):
    tr = """
        USUBJID,TRTESTCD,TRLNKID,VISITNUM,TRORRES,TRREASND
        1,LDIAM,T1,1,,
        1,LDIAM,T2,1,,Not imaged
        1,LDIAM,T3,1,0,
        1,TUMSTATE,N1,1,,
        """
    assert rows(run(tmp_path, "TR001", tr=tr)) == [1]
