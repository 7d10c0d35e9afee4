"""The workbook of ``clinicaldata diff``: each check's counts, which lead to its records."""

from pathlib import Path

import pandas as pd

from pytest_clinicaldata.reports.xlsx.sheets import MAX_ROWS, Field, Style, Target, open_workbook
from pytest_clinicaldata.review.differences import CHANGES, UNCHANGED

_KINDS = ("new", "existing", "resolved", *CHANGES[2:])
_CHANGES, _EXISTING = "Changes", "Existing"
_COUNT: Style = {"num_format": "#,##0", "align": "left"}
_WRAPPED: Style = {"text_wrap": True}


def write_changes(findings: pd.DataFrame, heading: str, path: Path) -> None:
    """``findings`` are those of ``compare_runs``."""
    findings = findings.sort_values(["check", "change"], kind="stable", ignore_index=True)
    # A finding that was accepted or reopened is in both runs, and so on both sheets.
    sheets = {
        _CHANGES: findings[findings["change"] != UNCHANGED],
        _EXISTING: findings[findings["change"].isin([UNCHANGED, "accepted", "reopened"])],
    }
    counts = pd.DataFrame(0, index=findings["check"].unique(), columns=list(_KINDS))
    targets: dict[tuple[str, str], Target] = {}
    for name, rows in sheets.items():
        kinds = rows["change"] if name == _CHANGES else ["existing"] * len(rows)
        places = pd.DataFrame({"check": rows["check"], "kind": kinds, "at": range(len(rows))})
        places = places.groupby(["check", "kind"], as_index=False)["at"].agg(["min", "size"])
        for check, kind, first, count in places.itertuples(index=False, name=None):
            counts.loc[check, kind] = count
            sheet, row = divmod(first, MAX_ROWS - 1)
            targets[check, kind] = (f"{name} ({sheet + 1})" if sheet else name, row + 1)
    shown = [kind for kind in _KINDS if kind in _KINDS[:3] or counts[kind].any()]
    fields = [
        Field(kind.capitalize(), 14, _COUNT, links=[targets.get((c, kind)) for c in counts.index])
        for kind in shown
    ]
    summary = [*counts[shown].itertuples(name=None), ("All checks", *counts[shown].sum().tolist())]
    with open_workbook(path) as book:
        total = (0, {"All checks": {"bold": True, "top": 1}})
        book.table("Summary", [Field("Check", 30), *fields], summary, 1, heading, total)
        for name, rows in sheets.items():
            columns = [
                Field(c, 56, _WRAPPED) if c in ("message", "values") else c for c in rows.columns
            ]
            book.table(name, columns, rows, heading=heading)
