import pytest

from tests.drafting.drafts import day, table, text_of, values
from tests.studies import results_of, rows

DM = table("Subject,Screening No,SEX", lambda s, n: f"{s},S-{n},F")
QUERIES = {
    "Viedoc": (
        """
        QueryStudySeqNo,SubjectId,FormName,QueryType,QueryState,DateTime
        1,101,ECG,Manual,Query Closed,2024-03-02 10:00
        1,101,ECG,Manual,Query Raised,2024-03-01 10:00
        2,102,ECG,Manual,Query Resolved,2024-03-01 10:00
        ,102,ECG,Unconfirmed missing data,,2024-03-01 10:00
        """,
        [3, 4],
    ),
    "Rave": (
        """
        SubjectName,Folder,Form,Field,QueryText,QryOpenDate,QryClosedDate,Name
        101,Week 1,Vitals,PULSE,Please confirm,01 MAR 2024,02 MAR 2024,Closed
        101,Week 1,Vitals,TEMP,Please enter,01 MAR 2024,,Forwarded
        """,
        [2],
    ),
    "OpenClinica": (
        """
        Study Subject ID,Thread ID,Parent Note ID,Discrepancy Type,Resolution Status,CRF Name
        101,1,,Query,New,Vitals
        101,1,7,Query,Closed,Vitals
        102,2,,Annotation,Not Applicable,Vitals
        103,3,,Query,Resolution Proposed,Vitals
        """,
        [4],
    ),
    "sponsor": (
        """
        Who,Query No,Page,Question,Where it stands
        S-0,1,Vitals,Please confirm,Answered
        S-1,1,Vitals,Please confirm,Canceled
        """,
        [1],
    ),
}


@pytest.mark.parametrize("system", QUERIES)
def test_open_queries_are_found_straight_after_init(drafted, system):
    listing, open_rows = QUERIES[system]
    study = drafted(dm=DM, ae="Subject,AETERM\n101,Rash", report=listing)
    assert rows(results_of(study.folder, "LK001")["LK001", "report"]) == open_rows
    assert values(study, "report", "USUBJID")[0][0] == "101"


def test_secutrials_queries_go_by_their_codes(drafted):
    study = drafted(
        cn="mnppid,mnpaid\n7,P-1",
        qac="mnppid,mnpdocid,ffid,qacdate,mnpqueryid,querystatus\n"
        "7,1,1,2024-03-01,1,4\n7,1,1,2024-03-01,2,2\n7,1,1,2024-03-01,3,0",
    )
    assert rows(results_of(study.folder, "LK001")["LK001", "qac"]) == [2]
    assert values(study, "qac", "USUBJID")[0][0] == "P-1"


def test_a_form_with_a_state_of_its_own_is_no_list_of_queries(drafted):
    study = drafted(
        ae="Subject,AETERM,Status,Query status\n101,Rash,Resolved,Open\n102,Cough,New,Closed",
        deviations="Subject,Description,Status\n101,Late visit,Open\n102,No dose,Closed",
    )
    assert [study.domain_of(name) for name in study] == ["AE", "DV"]


def test_queries_whose_subject_is_not_recognised_are_never_ignored(drafted):
    study = drafted(dm=DM, queries="Ref,Status\nAB/77,Open")
    assert study.names_with_role("queries") == ["queries"]
    assert "no subject was recognised" in text_of(study)


def test_the_status_of_forms(drafted):
    study = drafted(
        dm=DM,
        pages="Subject,Form,Entered,SDV,Signed by\n101,AE,Yes,Not required,Dr A\n101,DM,Yes,No,\n"
        "102,DM,No,No,",
        missing_pages="Subject,Form\n103,Diary",
    )
    results = results_of(study.folder, "LK002", "LK003", "LK004")
    assert {key: rows(each) for key, each in results.items() if each.looked} == {
        ("LK002", "missing_pages"): [1],
        ("LK002", "pages"): [3],
        ("LK003", "pages"): [2],
        ("LK004", "pages"): [2],
    }


def test_pages_with_entry_dates_alone_show_nothing_open(drafted):
    study = drafted(dm=DM, pages="Subject,Form,Entry date\n101,AE,2024-03-01\n101,DM,2024-03-01")
    assert not study.names_with_role("forms")


def test_events_with_case_numbers_are_the_safety_databases(drafted):
    study = drafted(
        ae="Subject,AETERM,AESER\n101,Sepsis,Y",
        sae="Case Number,Subject,Event,Onset\nC-1,101,Sepsis,2024-03-01",
    )
    assert (study.names_in("AE"), study.names_with_role("safety")) == (["ae"], ["sae"])
    assert values(study, "sae", "CASEID", "AETERM") == [["C-1"], ["Sepsis"]]


def test_the_schedule_is_what_nearly_every_subject_has(drafted):
    def at(result, everyone=("Day 1", "Day 8")):
        return lambda s, n: "\n".join(f"{s},{v},{day(int(v[4]))}{result}" for v in everyone)

    vs = table("SUBJID,VISIT,VSDAT,PULSE", at(",60"), 12).rpartition("\n")[0]
    lb = (
        table("SUBJID,VISIT,LBDAT,ALB_LBORRES", at(",4", ["Day 1"]), 12) + f"\n101,Day 8,{day(8)},4"
    )
    study = drafted(sv=table("SUBJID,VISIT,SVSTDAT", at(""), 12), vs=vs, lb=lb)
    assert study.protocol.schedule == {"Day 1": ("LB", "VS"), "Day 8": ("VS",)}
    assert "confirm it by the protocol" in text_of(study)
    assert rows(results_of(study.folder, "SV005")["SV005", "sv"]) == [24]
