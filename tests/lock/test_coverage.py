import pytest

from tests.lock.judging import judged
from tests.studies import results_of, shared, write_study

DM = "USUBJID\n1\n"
VS = "USUBJID,VSTESTCD,VSORRES,VSSTAT,VSDTC\n"
DONE, BLANK = "1,HR,60,,2024-01-01\n", "1,HR,,,2024-01-01\n"
STAYS = "USUBJID,NIGHTS,WARD\n1,3,A\n"
RULE = "[[rules]]\ncode = 'PR1'\ndataset = 'stays'\ncolumns = ['NIGHTS']\nkind = "


def row(tmp_path, toml, name, text):
    run = judged(write_study(tmp_path, toml, dm=DM, **{name: text}), only=["PR1"])
    (found,) = (each for each in run.coverage if each.dataset == name)
    (result,) = (r for r in run.results if (r.check, r.dataset) == ("GE023", name))
    assert result.outcome == ("failed" if found.fault else "passed")
    return found


@pytest.mark.parametrize(
    ("toml", "name", "text", "fault"),
    [
        ("", "vs", VS, "vs has no records"),
        ("[datasets.vs]\nempty = ' '", "vs", VS, "vs has no records"),
        ("[datasets.vs]\nunchecked = 'Why'", "vs", VS, "vs has no records"),
        ("[datasets.vs]\nwhere = \"VSTESTCD = 'X'\"", "vs", VS + DONE, "filter removed all 1"),
        ("", "vs", VS + DONE + BLANK * 2, "the result (VSORRES) is blank in 2 of 3"),
        ("", "vs", "USUBJID,VSTESTCD,VSORRES\n1,HR,60\n", "no variable for the date (VSDTC)"),
        ("[datasets.vs]\nempty = 'Why'", "vs", VS + BLANK, "is blank in 1 of 1"),
        ("", "stays", STAYS, "none of the study's own checks read it"),
        (RULE + "'frequencies'", "stays", STAYS, "none of the study's own checks read it"),
        (RULE + "'required'\nenabled = false", "stays", STAYS, "none of the study's own"),
        ("[datasets.stays]\ndomain = 'XS'", "stays", "ID\n1\n", "no variable for the subject"),
        ("[study]\nbuiltin_checks = false", "vs", VS + DONE, "No check read vs"),
    ],
)
def test_what_is_not_examined(tmp_path, toml, name, text, fault):
    assert fault in row(tmp_path, toml, name, text).fault


@pytest.mark.parametrize(
    ("toml", "name", "text"),
    [
        ("[datasets.vs]\nempty = 'None was taken.'", "vs", VS),
        ("", "vs", VS + DONE + BLANK),
        ("", "vs", VS + DONE + "1,HR,,NOT DONE,\n" * 3),
        ("[datasets.vs]\nunchecked = 'Why'", "vs", VS + BLANK),
        ("[datasets.stays]\nunchecked = 'Why'", "stays", STAYS),
        ("[protocol]\nrandomization_dataset = 'stays'", "stays", STAYS),
    ],
)
def test_what_is_examined_or_explained(tmp_path, toml, name, text):
    assert row(tmp_path, toml, name, text).fault == ""


def test_the_share_judged_and_the_variables_that_no_check_read(tmp_path):
    found = row(tmp_path, RULE + "'range'\nmax = 9", "stays", STAYS + "1,,B\n")
    assert (found.fault, found.records, found.tests, found.share_judged) == ("", 2, 1, 0.5)
    assert found.unread_variables == ("USUBJID", "WARD")


def test_other_runs_give_a_notice(tmp_path):
    run = judged(write_study(tmp_path, dm=DM, stays=STAYS), lock=False, only=["GE000"])
    assert [r.outcome for r in run.results if r.check == "GE023"] == ["not applicable"]
    assert any("stays has no domain" in notice for notice in run.notices)
    assert run.checklist[0].state == "open"


def test_a_dataset_that_no_test_opened_gives_the_notice_too(small, check_study):
    run = check_study(small(files={"stays.csv": STAYS}))
    assert "No check read stays" in " ".join(run.summary["notices"])


def test_a_study_needs_a_dm(tmp_path):
    run = judged(write_study(tmp_path, "[datasets.vs]", vs=VS + DONE), only=["GE000"])
    (reason,) = run.verdict.reasons
    assert reason.startswith("The study has no DM")


@pytest.mark.parametrize("name", ["cdisc_pilot", "cdisc_msg/xpt"])
def test_cdiscs_own_studies_count_as_examined(name):
    run = judged(shared(f"data/{name}"), only=["GE033"])
    assert {r.outcome for r in run.results if r.check == "GE023"} == {"passed"}


def test_a_check_with_no_setting_asks_plain_sdtm_for_no_variable(tmp_path):
    study = write_study(tmp_path, dm=DM, ex="USUBJID,EXTRT\n1,A\n")
    assert [each.outcome for each in results_of(study, "EX002").values()] == ["not applicable"]
