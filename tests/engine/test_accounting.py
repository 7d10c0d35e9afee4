"""Checks report what sparse data shows, and do not pass on what it hides."""

import pytest

from pytest_clinicaldata.lock.metrics import check_rate
from tests.one_check import run, subjects
from tests.studies import results_of, rows, write_study

RESULTS = "LBTESTCD,VISITNUM,LBORRESU"
LIMIT = "[protocol.change_limits]\nK = { percent = 50 }"
FIRST_DOSE = '[protocol]\nfirst_dose_visit = "DAY 1"'
DOSE = "ex:VISITNUM,EXSTDTC;A,1,2024-01-01"
END = "ds:DSDECOD,DSSTDTC;A,COMPLETED,2024-06-01"


def tables(text):
    """``ae:AETERM;A,x dm:SEX;A,F`` is two datasets, whose first variable is USUBJID."""
    named = (each.split(":", 1) for each in text.split())
    lines = str.maketrans(";_", "\n ")
    return {name: f"USUBJID,{table.translate(lines)}\n" for name, table in named}


@pytest.mark.parametrize(
    ("code", "text", "expected"),
    [
        ("GE004", "ae:AETERM;A,x;,y", [2]),
        ("GE007", "lb:LBDTC;A,2024-02-02 ae:AEDTHDTC;A,2024-02-01", [1]),
        ("GE007", "lb:LBDTC;A,2024-03 ds:DSSCAT,DSDECOD,DSSTDTC;A,TREATMENT,DEATH,2024-02", [1]),
        ("GE008", "vs:VISITNUM,VSDTC;A,1,2024-02-01;A,2,2024-01-01", [2]),
        ("GE014", "vs:VSDTC;A,2024-01-01;A,2024-01-02 dm:RFICDTC;A,2024-01-02", [1]),
        ("GE017", "qs:QSTESTCD,VISITNUM,QSSTAT,QSORRES;A,,1,NOT_DONE,;A,Q1,1,,3", [1]),
        ("AE009", "ae:AESER,AESDTH;A,Y,N;A,N,Y", [2]),
        ("AE011", "ds:DSDECOD;A,ADVERSE_EVENT ae:AEACN;A,", [1]),
        (
            "DS003",
            "ds:DSTERM,DSDECOD;A,Subject_was_lost_to_follow-up,OTHER;B,Subject_died,DEATH",
            [1],
        ),
        ("EX005", "ex:EXSTDTC;A,2024-01", [1]),
        ("LB001", f"lb1:{RESULTS};A,K,1,g;A,K,2,g lb2:{RESULTS};A,K,1,g;A,K,2,%", [1]),
        ("GE018", "relrec1:RDOMAIN,IDVAR,IDVARVAL,RELID;A,AE,AESEQ,2,R ae:AESEQ;A,1", [1]),
        ("RS001", "rs:RSDTC;A,;A,2024", [1]),
        ("SS001", "ss:SSORRES,SSSTAT;A,ALIVE,NOT_DONE", [1]),
        ("TR001", "tr:TRTESTCD,TRSTRESN;A,LDIAM,;A,LDIAM,5", [1]),
        ("TU001", "tu:TUDTC;A,;A,2024", [1]),
    ],
)
def test_a_fault_is_found_with_only_the_variables_that_show_it(tmp_path, code, text, expected):
    assert rows(run(tmp_path, code, **tables(text))) == expected


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("EX005", "ex:EXTRT,EXSTDTC;A,x,2024-01-01"),
        ("LB001", "lb:LBTESTCD,VISITNUM" + ";A,K," * 5),
        ("TR001", "tr:TRTESTCD,TRSTRESN;A,LDIAM,5;A,LDIAM,5"),
        ("TU001", "tu:TUDTC;A,2024"),
    ],
)
def test_a_check_that_saw_only_a_part_does_not_pass(tmp_path, code, text):
    assert run(tmp_path, code, **tables(text)).outcome == "skipped"


@pytest.mark.parametrize(
    ("code", "header", "empty", "filled", "others"),
    [
        ("AE004", "ae:AETERM,AESTDTC", "x,", "x,2024-02-01", DOSE),
        ("DA002", "da:VISITNUM,DADTC", "1,", "1,2024-01-01", DOSE),
        ("DA002", "da:VISITNUM,DADTC", ",2024-01-01", "1,2024-01-01", DOSE),
        ("DV001", "dv:DVTERM,DVSTDTC", "x,", "x,2024-02-01", END),
        ("LB002", "lb:LBTESTCD,LBDTC", "K,", "K,2024-02-01", END),
        ("SV001", "sv:VISITNUM,SVSTDTC", "1,", "1,2024-02-01", ""),
    ],
)
def test_a_check_with_no_date_or_visit_to_go_by_does_not_pass(
    tmp_path, code, header, empty, filled, others
):
    lost = header + f";A,{empty}"
    result = run(tmp_path, code, **tables(f"{lost} {others}"))
    assert result.outcome == "skipped"
    assert "is empty in every record" in result.detail
    assert run(tmp_path, code, **tables(f"{lost};A,{filled} {others}")).outcome == "passed"


def test_each_part_of_a_domain_is_accounted_for_alone(tmp_path):
    text = f"lb1:LBTESTCD,LBDTC;A,K, lb2:LBTESTCD,LBDTC;A,K,2024-02-01 {END}"
    undated, dated = (run(tmp_path, "LB002", on=name, **tables(text)) for name in ("lb1", "lb2"))
    assert (undated.outcome, dated.outcome) == ("skipped", "passed")
    assert "LBDTC" in undated.detail


def test_each_record_is_judged_undecided_or_out_of_scope(tmp_path):
    sound, wrong, ongoing = "2024-01-01,2024-01-02", "2024-01-02,2024-01-01", "2024-01-01,"
    undated, partial = ",2024-01-02", "2024-01,2024-01-02"
    records = "".join(f";A,{each}" for each in (sound, wrong, ongoing, undated, partial))
    result = run(tmp_path, "GE006", **tables(f"ae:AESTDTC,AEENDTC{records}"))
    assert (result.records, result.judged, result.undecided) == (5, 2, 2)
    assert check_rate(result) == {"passed": 1, "failed": 1, "percent": 50.0}


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("GE006", "ae:AESTDTC,AEENDTC;A,2024-01-01,"),
        ("GE006", "ae:AESTDTC,AEENDTC;A,2024-01,2024-01"),
        ("LB002", f"lb:LBDTC,LBSTAT;A,,NOT_DONE {END}"),
    ],
)
def test_ongoing_partial_and_not_done_records_do_not_skip_a_test(tmp_path, code, text):
    result = run(tmp_path, code, **tables(text))
    assert (result.outcome, result.judged) == ("passed", 0)


def test_a_blank_variable_of_another_domain_skips_the_test(tmp_path):
    result = run(tmp_path, "LB002", **tables("lb:LBDTC;A,2024-01-01 ds:DSDECOD,DSSTDTC;A,DEATH,"))
    assert result.outcome == "skipped"
    assert "DSSTDTC in ds is empty in every record" in result.detail


def test_a_rule_on_an_empty_variable_is_skipped(tmp_path):
    rule = '[[rules]]\ncode = "R1"\nkind = "range"\ndataset = "vs"\ncolumns = "KG"\nmin = 30\n'
    assert run(tmp_path, "R1", rule, **tables("vs:KG;A,")).outcome == "skipped"
    result = run(tmp_path, "R1", rule, **tables("vs:KG;A,;B,70"))
    assert (result.outcome, result.judged, result.undecided) == ("passed", 1, 1)


@pytest.mark.parametrize("code", ["AE003", "EX003"])
def test_only_mapped_data_is_asked_for_what_sdtm_may_lack(tmp_path, code):
    text = tables(f"ae:AETERM,ID;A,x,A {DOSE}")
    name = code[:2].lower()
    assert run(tmp_path, code, on=name, **text).outcome == "not applicable"
    mapped = f'[datasets.{name}.columns]\nSUBJID = "USUBJID"'
    assert run(tmp_path, code, mapped, on=name, **text).outcome == "skipped"


def test_subjects_are_not_taken_for_known_without_dm(tmp_path):
    results = results_of(write_study(tmp_path, **tables("ae:AETERM;A,x")), "GE004")
    assert [each.outcome for each in results.values()] == ["not applicable"]


@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("DM006", "ds:DSDECOD;A,COMPLETED ae:AEOUT;A,FATAL"),
        ("DS006", "dm:RFICDTC;A,2024-01-02 ex:EXSTDTC;A,2024-01-01"),
    ],
)
def test_a_subject_s_fault_is_found_without_the_check_s_own_domain(tmp_path, code, text):
    assert subjects(run(tmp_path, code, **tables(text))) == ["A"]


def test_a_change_from_a_flagged_baseline_needs_no_dates(tmp_path):
    lb = tables("lb:LBTESTCD,LBSTRESN,LBBLFL;A,K,4,Y;A,K,6.1,;A,K,6,")
    assert rows(run(tmp_path, "LB007", LIMIT, **lb)) == [2]


def test_the_only_subject_may_have_missed_the_first_dosing_visit(tmp_path):
    ex = tables("ex:VISIT,EXSTDTC;A,WEEK_1,2024-01-01")
    assert rows(run(tmp_path, "EX002", FIRST_DOSE, **ex)) == [1]


@pytest.mark.parametrize(
    ("code", "text", "remark"),
    [
        (
            "GE012",
            "eg:EGDTC,EGDY" + ";A,2024-01-09,8" * 20 + " dm:RFSTDTC;A,2024-01-01",
            "20 of 20",
        ),
        (
            "GE007",
            "lb:LBDTC;A,2024-02-02;A,2024-02-03 dm:DTHDTC;A,2024-02-02 ae:AEDTHDTC;A,2024-02-01",
            "1 of these are not after",
        ),
    ],
)
def test_findings_with_one_likely_cause_say_so(tmp_path, code, text, remark):
    result = run(tmp_path, code, **tables(text))
    assert rows(result)
    assert remark in result.detail
