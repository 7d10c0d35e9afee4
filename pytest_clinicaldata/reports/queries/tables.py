"""The open findings of the sites' own causes, and one query for each cause."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.model.traits import Fault
from pytest_clinicaldata.reports.queries.withholding import Withholding
from pytest_clinicaldata.review import form
from pytest_clinicaldata.review.standing import SEPARATOR

KEY = tuple(f"key {number}" for number in range(form.KEY_LENGTH))
"""The columns of ``site_records`` that hold ``form.key_columns``."""

_OF_FIRST_RECORD = ("rank", "site", "subject", "visit", "dataset", "row", "variables", "values")
_MOST_MESSAGES = 4
_MOST_NAMES = 6


def site_records(run: Run, withholding: Withholding) -> pd.DataFrame:
    """All text, cleared for each finding's site. The most important cause comes first."""
    parts = [
        _records(result, at, withholding)
        for result in run.results
        if len(result.findings) and len(at := _for_sites(result.findings))
    ]
    if not parts:
        return pd.DataFrame()
    records = pd.concat(parts, ignore_index=True)
    return records.sort_values(["rank", "follows"], kind="stable", ignore_index=True)


def _for_sites(findings: pd.DataFrame) -> Integers:
    return np.flatnonzero((findings["owner"] == "site") & (findings["status"] != "accepted"))


def _records(result: Result, at: Integers, withholding: Withholding) -> pd.DataFrame:
    found = result.findings.iloc[at].reset_index(drop=True)
    values = result.values.iloc[at].reset_index(drop=True)
    secret = withholding.variables(result)
    shown = replace(result, findings=found, values=values.drop(columns=secret))
    site = found["site"]
    keys = form.key_columns(result.check, result.findings)
    plain = ("finding_id", "cause_id", "site", "subject", "query")
    return (
        found[list(plain)]
        .astype("str")
        .assign(
            **{name: np.array(key, dtype=object)[at] for name, key in zip(KEY, keys, strict=True)},
            rank=found["cause_id"].cat.codes,
            # The site's answer settles such a finding, but its message is for someone else.
            follows=result.owner != "site",
            check=result.check,
            dataset=result.dataset,
            severity=result.severity,
            row=found["row"].astype("str").replace("0", ""),
            age=found["query_age"],
            variables=_variables(found, values),
            visit=withholding.cleared(found["visit"], site),
            values=withholding.cleared(shown.values_text(), site),
            message=withholding.cleared(found["message"], site, values[secret]),
            thread=withholding.cleared(found["comment"].astype("str").map(_exchange), site),
        )
    )


def _variables(found: pd.DataFrame, values: pd.DataFrame) -> pd.Series:
    """The source variables at fault in each finding."""
    names = pd.Series("", index=found.index, dtype="str")
    for text in found["fault"].unique():
        for name in Fault.parse(text).sources:
            if name in values:
                names = names.mask(
                    (found["fault"] == text) & values[name].notna(), names + f", {name}"
                )
    return names.str.removeprefix(", ")


def _exchange(thread: str) -> str:
    """Queries and answers. The sponsor's own comments and decisions are not for the site."""
    return "\n".join(e for e in thread.split(SEPARATOR) if e.startswith(("Queried", "Answered")))


def queries_of(records: pd.DataFrame) -> pd.DataFrame:
    """One row a cause."""
    by_cause = records.groupby("cause_id", sort=False)
    leading = records[records["follows"] == by_cause["follows"].transform("first")]
    # An EDC system hangs a query on one field.
    anchors = leading.iloc[np.argsort(leading["row"] == "", kind="stable")]
    queries = anchors.drop_duplicates("cause_id").set_index("cause_id")[list(_OF_FIRST_RECORD)]
    places = leading.assign(place=(leading["dataset"] + " " + leading["row"]).str.strip())
    waiting = {
        state: (records["query"] == state).groupby(records["cause_id"]).any()
        for state in form.SITE_CHOICES
    }
    errors = (records["severity"] == "error").groupby(records["cause_id"]).any()
    queries = queries.assign(
        findings=by_cause.size(),
        age=by_cause["age"].max(),
        severity=errors.map({True: "error", False: "warning"}),
        state=pd.Series("", index=queries.index)
        .mask(waiting["answered"], "answered")
        .mask(waiting["queried"], "queried"),
        cause=_listed(leading, "message", "\n", _MOST_MESSAGES),
        thread=_listed(records, "thread", "\n", 1),
        records=_listed(places, "place"),
        check=_listed(records, "check"),
    )
    return queries.fillna({"thread": ""}).reset_index()


def _listed(
    records: pd.DataFrame, name: str, separator: str = ", ", most: int = _MOST_NAMES
) -> pd.Series:
    """The first few distinct texts of each cause."""
    pairs = records.loc[records[name] != "", ["cause_id", name]].drop_duplicates()
    texts: dict[str, list[str]] = {}
    for cause_id, text in zip(pairs["cause_id"].tolist(), pairs[name].tolist(), strict=True):
        texts.setdefault(cause_id, []).append(text)
    more = {
        c: f"{separator}and {len(t) - most:,} more" for c, t in texts.items() if len(t) > most > 1
    }
    return pd.Series(
        {c: separator.join(t[:most]) + more.get(c, "") for c, t in texts.items()}, dtype="str"
    )
