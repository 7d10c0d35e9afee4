"""The study's own checks in Python, one for each way of writing them."""

import pandera.pandas as pa

from pytest_clinicaldata import assert_no_records, check, expect, flag, schema_checks


def test_severe_events_were_treated(study):
    events, medications = study["ae3001b"], study["cm1001"]
    untreated = events[(events.AESEV == "SEVERE") & ~events.USUBJID.isin(medications.USUBJID)]
    message = "The event is severe and no medication is recorded. Please confirm."
    assert_no_records(untreated, message, columns=["AESEV"])


def test_kit_numbers_are_well_formed():
    expect("da1001").pattern("KITNO", regex=r"K\d{4}")


haematology = schema_checks(
    pa.DataFrameSchema({"HEHGB": pa.Column(float, pa.Check.in_range(3, 25))}, name="HE"),
    dataset="hematol",
)


@check("PR201", "AE", needs="AESTDTC AEENDTC", severity="warning")
def long_event(ae, *, days: int = 60):
    """An adverse event lasts very long.

    In a twelve-week trial that is usually a slip in the month or the year.
    """
    lasted = ae["AEENDTC"].dates.first_day - ae["AESTDTC"].dates.last_day
    message = "The event lasted from {AESTDTC} to {AEENDTC}. Please confirm both dates."
    return flag(ae, lasted > days, message, about=["AESTDTC", "AEENDTC"], show=["AETERM"])
