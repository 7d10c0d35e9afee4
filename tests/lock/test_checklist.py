import pytest

from pytest_clinicaldata.lock.run import SiteProgress
from tests.lock.judging import clean_study, judged

QUERIES = "[datasets.queries]\nrole = 'queries'\n"
OFF = "[checks.LK001]\nenabled = false\nreason = 'Kept on paper.'"
OPEN = "USUBJID,STATUS\n01-001,Open\n01-001,Answered\n01-002,Closed\n"


def run_with(tmp_path, toml, queries):
    study = clean_study(tmp_path, toml)
    (study / "data" / "queries.csv").write_text(queries)
    return judged(study, only=["GE000", "LK001"])


@pytest.mark.parametrize(
    ("toml", "queries", "state", "count", "sentence"),
    [
        (QUERIES, OPEN, "open", 2, "2 queries open."),
        (QUERIES, "USUBJID,STATUS\n01-002,Closed\n", "done", 0, "0 queries open."),
        (QUERIES, "USUBJID\n01-002\n", "open", 0, "STATUS"),
        (QUERIES + OFF, OPEN, "not given", 0, "LK001 is switched off: Kept on paper."),
        ("[datasets.queries]\nunchecked = 'Old.'", OPEN, "not given", 0, 'role = "queries"'),
    ],
)
def test_an_item_is_never_done_by_silence(tmp_path, toml, queries, state, count, sentence):
    run = run_with(tmp_path, toml, queries)
    data, item, *others = run.checklist
    assert (item.key, item.state, item.count) == ("queries", state, count)
    assert sentence in item.sentence
    assert (data.state, {each.state for each in others}) == ("done", {"not given"})
    assert (run.verdict.state == "ready") == (state != "open")


def test_a_subject_with_an_open_finding_is_not_clean(tmp_path):
    sites = run_with(tmp_path, QUERIES, OPEN).sites
    assert sites == [SiteProgress("01", 4, 5), SiteProgress("02", 1, 1)]
