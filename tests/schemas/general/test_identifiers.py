from tests.one_check import messages, run
from tests.studies import rows

DM = "STUDYID,DOMAIN,USUBJID\n" + "".join(f"S1,DM,{n}\n" for n in range(30))


def test_a_record_belongs_to_the_study_and_the_domain(tmp_path):
    lbch = "STUDYID,DOMAIN,LBTESTCD\nS1,LB,A\nS2,LB,A\nS1,LBCH,A\nS1,lb,A\n,LB,A\n"
    assert rows(run(tmp_path, "GE022", lbch=lbch, dm=DM)) == [2, 3, 5]


def test_a_file_of_another_study_is_one_finding(tmp_path):
    result = run(tmp_path, "GE022", lb="STUDYID,LBTESTCD\n" + "S2,A\n" * 400, dm=DM)
    assert rows(result) == [1]
    assert "should be S1. This is one of 400 such records" in messages(result)[0]


def test_pooled_studies_have_no_usual_one(tmp_path):
    assert rows(run(tmp_path, "GE022", dm=DM + "S2,DM,99\n" * 10)) == []


def test_associated_persons_have_a_domain_of_their_own(tmp_path):
    assert rows(run(tmp_path, "GE022", apmh="DOMAIN,APID,MHTERM\nAPMH,1,A\nMH,1,B\n")) == [2]
