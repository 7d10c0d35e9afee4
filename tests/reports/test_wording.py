import pytest

from pytest_clinicaldata.reports.wording import headline, outcome_counts, share
from tests.reports.runs import result, run


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({}, "No records found (10 records checked)"),
        (
            {"count": 1, "judged": 7, "undecided": 2},
            "1 finding (10 records checked: 7 judged, 2 undecided, 1 out of scope)",
        ),
        ({"judged": 0}, "No records found (no record was judged: 10 out of scope)"),
        ({"judged": 0, "undecided": 10}, "No records found (no record was judged: 10 undecided)"),
    ],
)
def test_the_headline_accounts_for_every_record(fields, said):
    assert headline(result(**fields)) == said


def test_passes_that_judged_nothing_are_counted_apart():
    checked = run(result(), result(judged=0), result(count=1))
    assert outcome_counts(checked) == "1 failed, 2 passed (1 of them judged no record)"


def test_a_share_never_rounds_a_fault_away():
    shares = [share(count, 10**6) for count in (0, 1, 10**6 - 1, 10**6)]
    assert shares == ["0%", "<0.01%", ">99.99%", "100%"]
