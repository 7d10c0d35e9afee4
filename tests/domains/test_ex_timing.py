from tests.domains.one_check import messages, run
from tests.studies import results_of, rows, shared, write_study

DAY_1 = '[protocol]\nfirst_dose_visit = "Day 1"'


def test_the_dose_order_case():
    assert rows(results_of(shared("cases/dose_order"), "EX001")["EX001", "ec1001"]) == [5, 12]


def test_dose_order_spans_datasets_and_leaves_out_missed_doses(tmp_path):
    result = run(
        tmp_path,
        "EX001",
        ex2="USUBJID,VISITNUM,EXSTDTC\n1,2,2024-03-01\n2,2,2024-03-01\n",
        ex1="USUBJID,VISITNUM,EXSTDTC,EXOCCUR\n1,1.0,2024-03-05,Y\n2,1,2024-03-05,N\n",
    )
    assert rows(result) == [1]
    assert list(result.values["Previous date"]) == ["2024-03-05"]


def test_the_first_dose_is_at_its_visit_and_on_its_date(tmp_path):
    ex = """
        USUBJID,VISIT,EXSTDTC
        right,DAY 1,2024-03-01T09:00
        right,WEEK 1,2024-03-08
        late,WEEK 1,2024-03-08
        late,WEEK 2,2024-03-15
        off,DAY 1,2024-03-02
        overnight,DAY 1,2024-03-02
        vague,WEEK 1,2024-03
        vague,DAY 1,2024-03-02
        undated,DAY 1,
        undated,WEEK 1,2024-03-08
        """
    sv = """
        USUBJID,VISIT,SVSTDTC,SVENDTC
        right,DAY 1,2024-03-01T10:00,
        late,DAY 1,2024-03-01,
        off,DAY 1,2024-03-01,2024-03-01
        overnight,DAY 1,2024-03-01,2024-03-02
        vague,DAY 1,2024-03-01,
        undated,DAY 1,2024-03-01,
        """
    result = run(tmp_path, "EX002", DAY_1, ex=ex, sv=sv)
    assert (rows(result), result.undecided) == ([3, 5], 2)


def test_doses_with_no_visit_are_compared_by_date(tmp_path):
    ex = "USUBJID,EXSTDTC\n1,2024-03-01\n2,2024-03-02\n"
    sv = "USUBJID,VISITNUM,SVSTDTC\n1,3,2024-03-01\n2,3,2024-03-01\n"
    assert rows(run(tmp_path, "EX002", "[protocol]\nfirst_dose_visit = 3", ex=ex, sv=sv)) == [2]


def test_a_misspelt_first_dose_visit_is_not_every_subject_s_fault(tmp_path):
    result = run(tmp_path, "EX002", DAY_1, ex="USUBJID,VISIT,EXSTDTC\n1,Day1,2024-03-01\n")
    assert result.outcome == "skipped"
    assert "Day1" in result.detail


def test_treatment_days_count_both_ends_and_every_dataset(tmp_path):
    write_study(
        tmp_path,
        "[protocol]\nmax_treatment_days = 10",
        ex1="USUBJID,EXSTDTC\n1,2024-03-01\n2,2024-03-01\n3,2024-03\n",
        ex2="""
            USUBJID,EXSTDTC,EXENDTC
            1,2024-03-05,2024-03-10
            2,2024-03-11,
            2,2024-03-05,2024-03-06
            3,2024-04-02,2024-04-03
            """,
    )
    results = results_of(tmp_path, "EX003")
    assert rows(results["EX003", "ex1"]) == []
    second = results["EX003", "ex2"]
    assert (rows(second), second.undecided) == ([2], 1)
    assert "lasted 11 days" in messages(second)[0]


def test_the_longest_treatment_must_be_set(tmp_path):
    assert run(tmp_path, "EX003", ex="USUBJID,EXSTDTC\n1,2024-03-01\n").outcome == "skipped"


def test_a_dose_after_treatment_or_study_ended(tmp_path):
    ex = """
        USUBJID,EXSTDTC,EXENDTC
        1,2024-03-01,2024-03-10T20:00
        1,2024-03-11,2024-04-02
        2,2024-03-01,2024-03-11
        2,2024-03-01,2024-03
        3,2024-05-01,
        """
    ds = """
        USUBJID,DSDECOD,DSSCAT,DSSTDTC
        1,ADVERSE EVENT,STUDY TREATMENT,2024-03-10T08:00
        1,COMPLETED,STUDY,2024-04-01
        2,LOST TO FOLLOW-UP,STUDY,2024-03-10
        """
    result = run(tmp_path, "EX007", ex=ex, ds=ds)
    assert (rows(result), result.undecided) == ([2, 3], 1)


def test_one_drug_goes_on_after_another_is_stopped(tmp_path):
    ex = "USUBJID,EXTRT,EXSTDTC\n1,Cisplatin,2024-04-01\n1,Etoposide,2024-04-01\n"
    ds = """
        USUBJID,DSDECOD,DSSCAT,DSSTDTC
        1,ADVERSE EVENT,CISPLATIN TREATMENT,2024-03-10
        2,ADVERSE EVENT,ETOPOSIDE TREATMENT,2024-03-10
        """
    assert rows(run(tmp_path, "EX007", ex=ex, ds=ds)) == [1]


def test_treatment_goes_on_after_one_period_is_completed(tmp_path):
    ds = """
        USUBJID,DSDECOD,DSSCAT,EPOCH,DSSTDTC
        1,COMPLETED,STUDY TREATMENT,TREATMENT 1,2024-03-10
        2,COMPLETED,STUDY TREATMENT,TREATMENT 2,2024-03-10
        """
    assert rows(run(tmp_path, "EX007", ex="USUBJID,EXSTDTC\n1,2024-04-01\n", ds=ds)) == []
