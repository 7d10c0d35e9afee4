"""Each test has a fact that no standard name gives away."""

import pytest

from tests.drafting.drafts import day, domains, sources, table, values
from tests.studies import results_of, rows

TERMS = [
    f"{side} {part} pain" for part in ("arm", "leg", "hip", "ear") for side in ("Left", "Right")
]


def coded(n):
    organ = "Ear disorders" if "ear" in TERMS[n] else "Musculoskeletal disorders"
    return f"{TERMS[n]},{TERMS[n].split(' ', 1)[1].upper()},{organ}"


def test_a_standard_name_behind_the_forms_prefix(drafted):
    study = drafted(
        f1="SUBJID,MED_CMTRT,MED_CMSTDAT\n101,Zinc,2024-03-01",
        f2="SUBJID,DOSE_EXDOSE,DOSE_EXSTDAT\n101,5,2024-03-01",
    )
    assert domains(study) == {"f1": "CM", "f2": "EX"}
    assert sources(study, "f2", "EXDOSE", "EXSTDTC") == ["DOSE_EXDOSE", "DOSE_EXSTDAT"]


def test_shortened_and_plain_names(drafted):
    study = drafted(
        dosing=table("pid,given_on,amt,amt_u", lambda s, n: f"{s},{day(n)},5,mg"),
        people=table("pid,gndr,yrs_old,dod", lambda s, n: f"{s},{'FM'[n % 2]},4{n},{day(n)}"),
    )
    assert sources(study, "dosing", "EXDOSE", "EXDOSU", "EXSTDTC") == ["amt", "amt_u", "given_on"]
    assert sources(study, "people", "SEX", "AGE", "DTHDTC") == ["gndr", "yrs_old", "dod"]


def test_a_dose_is_beside_a_unit_and_an_age_agrees_with_the_birth(drafted):
    study = drafted(
        ex=table("SUBJID,EXSTDAT,K1,K2,K3", lambda s, n: f"{s},{day(n)},{n},5,mg"),
        dm=table(
            "SUBJID,SEX,DOB,K4,K5", lambda s, n: f"{s},F,{1990 - 5 * n}-01-01,{n},{34 + 5 * n}"
        ),
    )
    assert sources(study, "ex", "EXDOSE", "EXDOSU") + sources(study, "dm", "AGE") == [
        "K2",
        "K3",
        "K5",
    ]


@pytest.mark.parametrize("names", [("therapy_from", "therapy_to"), ("K1", "K2")])
def test_dates_whose_names_do_not_say_so(drafted, names):
    header = f"SUBJID,CMTRT,{','.join(names)}"
    study = drafted(cm=table(header, lambda s, n: f"{s},Zinc,{day(n)},{day(2 * n)}"))
    assert sources(study, "cm", "CMSTDTC", "CMENDTC") == list(names)


@pytest.mark.parametrize("names", [("coded_pt", "coded_soc"), ("K1", "K2")])
def test_dictionary_coding_under_other_names(drafted, names):
    study = drafted(ae=table(f"SUBJID,AETERM,{','.join(names)}", lambda s, n: f"{s},{coded(n)}"))
    assert sources(study, "ae", "AEDECOD", "AEBODSYS") == list(names)


@pytest.mark.parametrize(
    ("name", "levels"), [("Severity", ("G1", "G4")), ("AESEV", ("Mild", "Life-threatening"))]
)
def test_a_grade_that_fits_no_severity(drafted, name, levels):
    answers = (*levels, levels[0], "Bad")
    study = drafted(ae=table(f"SUBJID,AETERM,{name}", lambda s, n: f"{s},Rash,{answers[n]}", 4))
    assert values(study, "ae", "AETOXGR") == [["1", "4", "1", "Bad !"]]
    assert set(rows(results_of(study.folder, "GE005")["GE005", "ae"])) == {4}


@pytest.mark.parametrize(("limits", "expected"), [("3.5,5", "ALB_REF_MIN"), ("35,50", None)])
def test_the_limits_of_a_range_that_holds_the_results(drafted, limits, expected):
    header = "SUBJID,ALB,ALB_REF_MIN,ALB_REF_MAX"
    study = drafted(labs=table(header, lambda s, n: f"{s},4.{n},{limits}", 10))
    assert sources(study, "labs", "LBORNRLO") == [expected]


def test_boxes_that_hold_their_own_label(drafted):
    dm = "SUBJID,SEX,ORIGIN_A,ORIGIN_W\n1,F,Asian,\n2,M,,White\n3,M,,"
    assert values(drafted(dm=dm), "dm", "RACE") == [["Asian", "White", None]]


def test_domains_that_file_names_hide(drafted):
    reasons = ("Completed", "Lost to follow-up", "Adverse event")
    study = drafted(
        surg="SUBJID,PRTRT\n101,Appendectomy",
        p7=table("SUBJID,why,when", lambda s, n: f"{s},{reasons[n % 3]},{day(60)}"),
        p8=table("SUBJID,Visit,seen", lambda s, n: f"{s},Day 1,{day(n)}\n{s},Day 8,{day(n + 7)}"),
        p9=table("SUBJID,a,b,c,onset", lambda s, n: f"{s},{coded(n)},201{n}-01-01"),
    )
    assert domains(study) == {"p7": "DS", "p8": "SV", "p9": "MH", "surg": "PR"}
    assert sources(study, "p7", "DSSTDTC") + sources(study, "p8", "SVSTDTC") == ["when", "seen"]


def test_a_files_name_with_extra_words(drafted):
    files = {"Side effects (final copy).csv": "Patient,Description,Began\n101,Rash,2024-03-01"}
    assert list(domains(drafted(files=files)).values()) == ["AE"]


def test_several_domains_in_one_form(drafted):
    def record(s, n):
        return f"{s},Day 1,{day(1)},{'FM'[n % 2]},{day(0)},60,90\n{s},Day 8,{day(8)},,,64,95"

    study = drafted(intake=table("SUBJID,visit,date,sex,consent,pulse,glucose", record))
    assert sorted(filter(None, domains(study).values())) == ["DM", "LB", "VS"]
    assert values(study, "DM", "USUBJID") == [[str(101 + n) for n in range(8)]]
    assert sources(study, "DM", "RFICDTC") + sources(study, "LB", "LBDTC") == ["consent", "date"]
    assert len(study.dataset("VS")) == len(study.dataset("LB")) == 16


def test_several_visits_in_one_record(drafted):
    header = "SUBJID,w0_pulse,w0_day,w6_pulse,w6_day"
    study = drafted(obs=f"{header}\n101,60,{day(0)},66,{day(42)}\n102,70,{day(1)},,")
    assert values(study, "obs_w0", "VSORRES") == [["60", "70"]]
    found = values(study, "obs_w6", "VSORRES", "VSDTC", "VISIT", "VISITNUM")
    assert found == [["66"], [day(42)], ["W6"], ["2"]]


def test_a_form_with_one_unnamed_test(drafted):
    study = drafted(exam="SUBJID,PEDAT,PEORRES\n101,2024-03-01,Normal")
    assert values(study, "PE", "PETESTCD", "PEDTC") == [["EXAM"], ["2024-03-01"]]


@pytest.mark.parametrize(("shift", "first_dose"), [(0, "dosed_on"), (5, None)])
def test_a_subjects_milestones(drafted, shift, first_dose):
    study = drafted(
        dm=table("SUBJID,SEX,dosed_on", lambda s, n: f"{s},F,{day(n + shift)}"),
        ex=table("SUBJID,EXDOSE,EXSTDAT", lambda s, n: f"{s},5,{day(n)}\n{s},5,{day(n + 9)}"),
        ds=f"SUBJID,DSDECOD,DSSTDAT,died_on\n101,Death,{day(30)},{day(29)}\n102,Completed,{day(9)},",
    )
    assert sources(study, "dm", "RFXSTDTC") == [first_dose]
    assert values(study, "dm", "DTHDTC")[0][:2] == [day(29), None]


def test_one_test_a_record_is_known_by_the_names_of_its_tests(drafted):
    study = drafted(p3="SUBJID,What,Level\n1,Heart rate,60\n1,Systolic BP,120\n2,Heart rate,64")
    assert values(study, "VS", "VSTESTCD", "VSORRES") == [
        ["HR", "SYSBP", "HR"],
        ["60", "120", "64"],
    ]
