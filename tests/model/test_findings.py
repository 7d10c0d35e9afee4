"""Findings from the frames and arrays that a study's own check may give."""

from enum import Enum

import numpy as np
import pandas as pd
import pytest

from pytest_clinicaldata import Dataset, flag, flag_table

Arm = Enum("Arm", {"A": "Active"}, type=str)
PARTS = [pd.Series([text], dtype="str") for text in "ab"]
PYTHON_STRINGS = pd.StringDtype("python", na_value=np.nan)


def test_findings_stay_as_they_were_when_the_frame_changes():
    columns = {"subject": pd.Categorical(["1", "2"]), "V": pd.Categorical(["a", "b"])}
    frame = pd.DataFrame({**columns, "row": np.array([1, 2], np.int32)})
    found = flag_table(frame, "{V} is wrong.", about=["V"])
    frame.loc[0] = ["2", "b", np.int32(9)]
    assert found.table["subject"].tolist() == ["1", "2"]
    assert found.table["row"].tolist() == [1, 2]
    assert found.values["V"].tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        (pd.Categorical(["a", "b"], categories=pd.concat(PARTS)), ["a", "b"]),
        (pd.Categorical(pd.array(["a", "b"], dtype=PYTHON_STRINGS)), ["a", "b"]),
        (np.ma.masked_array([1.5, 2.5], [False, True]), ["1.5", "(missing)"]),
        (np.ma.masked_array([1, 2], [False, True]), ["1", "(missing)"]),
        (7, ["7", "7"]),
    ],
)
def test_values_from_elsewhere_may_be_of_any_kind(given, shown):
    data = Dataset.from_frame("x", pd.DataFrame({"USUBJID": ["1", "2"]}))
    found = flag(data, np.ones(2, dtype=bool), "{1}", context={1: given, "Arm": Arm.A})
    assert found.table["message"].tolist() == shown
    assert [type(arm) for arm in found.values["Arm"].tolist()] == [str, str]
