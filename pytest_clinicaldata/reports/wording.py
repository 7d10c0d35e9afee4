"""The sentences and the table that every report uses for a result."""

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa

from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.phrases import counted

NOTHING_FOUND = "No records found"
MEANINGS = {
    "new": "first seen now",
    "open": "seen before",
    "accepted": "with a reason",
    "resolved": "gone since",
}
"""Of each status."""


def headline(result: Result) -> str:
    """One line on what came of a check, with the count first."""
    if not result.looked:
        return result.detail
    checked = f"{counted(result.records, 'record')} checked"
    if result.undecided:
        checked += f", {result.undecided:,} undecided"
    if len(result.findings):
        accepted = result.count("accepted")
        found = counted(result.open_count, "finding")
        found += f", {accepted:,} accepted" if accepted else ""
    elif result.listing is not None and len(result.listing):
        found = f"{counted(len(result.listing), 'row')} listed"
    else:
        found = NOTHING_FOUND
    if result.fixed_outcome == "passed":
        return "Passed"
    return f"{found} ({checked})"


def facts(result: Result) -> dict[str, str]:
    """What a check looked at, and the notes that go with it. Empty ones are left out."""
    stated = {
        "Dataset": result.dataset,
        "Variables": ", ".join(result.variables),
        "Condition": result.condition,
        "Note": result.note,
        "Remark": result.detail if result.looked else "",
        "Reason": result.reason if result.outcome != "disabled" else "",
    }
    return {name: text for name, text in stated.items() if text}


def first_findings(result: Result, limit: int) -> Integers:
    """The positions of the findings that a capped table shows: open ones before accepted ones."""
    if not result.count("accepted"):
        return np.arange(min(limit, len(result.findings)))
    accepted = (result.findings["status"] == "accepted").to_numpy()
    return accepted.argsort(kind="stable")[:limit]


def cells(values: "pd.Series[str]", at: Integers | slice) -> list[str | None]:
    """Some of a column's values as text. None is a variable that the finding is not about."""
    chosen = values.array[at]
    if isinstance(chosen, pd.Categorical):
        # Otherwise pandas makes a Python string of every category, and there can be a million.
        codes = pa.array(chosen.codes, mask=chosen.codes < 0)
        found = pa.array(chosen.categories.array).take(codes) if len(chosen.categories) else codes
    else:
        found = pa.array(chosen, from_pandas=True)
    return [value if value is None else str(value) for value in found.to_pylist()]


def visible(text: str) -> str:
    """Text with its control characters spelled out, so that they cannot act or hide."""
    if text.isprintable():
        return text
    return "".join(
        f"<U+{ord(each):04X}>" if unicodedata.category(each) in ("Cc", "Cf", "Cs", "Cn") else each
        for each in text
    )
