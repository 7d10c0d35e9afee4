import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_clinicaldata.dates import Dates, interval


def dates(*texts):
    return Dates(pd.Series(texts, dtype="str"))


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2024", "2024-01-01", "2024-12-31 23:59:59"),
        ("2024-02", "2024-02-01", "2024-02-29 23:59:59"),
        ("2024---15", "2024-01-01", "2024-12-31 23:59:59"),
        ("2024-03--T10:00", "2024-03-01", "2024-03-31 23:59:59"),
        ("2024-03-15T-:30", "2024-03-15", "2024-03-15 23:59:59"),
        ("2024-03-15T10", "2024-03-15 10:00", "2024-03-15 10:59:59"),
        ("2024-03-15T23:30:05.5-05:00", "2024-03-15 23:30:05", "2024-03-15 23:30:05"),
        ("2024-03-15/2024-03-20", "2024-03-15", "2024-03-20 23:59:59"),
    ],
)
def test_a_date_spans_what_it_can_mean(text, first, last):
    assert interval(text)[:2] == (pd.Timestamp(first).timestamp(), pd.Timestamp(last).timestamp())


@pytest.mark.parametrize(
    "text",
    ["20240311", "2023-02-29", "2024-13", "2024-00", "2024-03-", "2024-03-15T", "2024-03-15T24:00",
     "2024-03-15 10:00", "0224-03-15", "24-03-15", "-", "2024-03-20/2024-03-15", "２０２４"],
)  # fmt: skip
def test_malformed_and_impossible_dates(text):
    assert interval(text) is None


def test_only_certain_order_counts():
    end = dates("2024-04", "2024-04-30", "2024-05-01", None, "junk", "--04-01")
    start = dates("2024-04-10", "2024-05", "2024-05-01", "2024", "2024", "2024")
    assert end.before(start).tolist() == [False, True, False, False, False, False]
    assert end.undecided(start).tolist() == [True, False, False, False, False, False]
    assert end.invalid.tolist() == [False, False, False, False, True, False]


@settings(derandomize=True, deadline=None)
@given(
    st.datetimes(min_value=pd.Timestamp("1900").to_pydatetime()),
    st.sampled_from([4, 7, 10, 13, 16]),
)
def test_a_shortened_date_is_never_before_or_after_the_whole_one(moment, length):
    whole, short = dates(moment.isoformat()), dates(moment.isoformat()[:length])
    assert whole.overlaps(short)[0]
    assert not (whole.before(short) | whole.after(short))[0]
    assert whole.days().overlaps(whole)[0]


@settings(derandomize=True, deadline=None)
@given(st.text("0123456789-T:/Z+. ", max_size=24))
def test_any_text_is_an_ordered_interval_or_invalid(text):
    found = interval(text)
    assert found is None or not found.first > found.last
