from tests.one_check import run
from tests.studies import rows


def test_uncoded_medication(tmp_path):
    cm = "USUBJID,CMTRT,CMDECOD\n1,Tylenol,PARACETAMOL\n1,Garlic,UNCODED\n1,Salt,NA\n"
    assert rows(run(tmp_path, "CM001", cm=cm)) == [2]


def test_a_dataset_that_was_never_coded_does_not_pass(tmp_path):
    assert run(tmp_path, "CM001", cm="USUBJID,CMTRT\n1,Tylenol\n").outcome == "not applicable"
    mapped = '[datasets.cm.columns]\nCMTRT = "DRUG"'
    assert run(tmp_path, "CM001", mapped, cm="USUBJID,DRUG\n1,Tylenol\n").outcome == "skipped"
