"""Giving one result's findings their statuses and comments."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pytest_clinicaldata.model.result import FINDING_COLUMNS, Result
from pytest_clinicaldata.review.history import ran
from pytest_clinicaldata.review.twins import among, restore_ids, stem, timing

_OTHER_VALUES = "Acceptance lapsed, because the values have changed. "
_OTHER_TIMING = "Acceptance lapsed, because the record's date or time point has changed. "


def with_statuses(
    result: Result, recorded: pd.DataFrame | None, decided: pd.DataFrame | None
) -> Result:
    """``recorded`` are the check's findings in the baseline, and ``decided`` those reviewed."""
    findings = result.findings
    if len(findings):
        findings = findings.assign(finding_id=restore_ids(findings, recorded, decided))
        status = np.zeros(len(findings), dtype=np.int8)
        if recorded is not None:
            status[among(findings["finding_id"], recorded["finding_id"])] = 1
        if decided is not None:
            accepted, comments = _review(findings, decided)
            status[accepted] = 2
            findings["comment"] = comments.astype("category").array
        findings["status"] = pd.Categorical.from_codes(
            status, pd.Index(["new", "open", "accepted"])
        )
    if recorded is None or not ran(result):
        return replace(result, findings=findings)
    gone = recorded[~among(recorded["finding_id"], findings["finding_id"])].reset_index(drop=True)
    comment = "" if decided is None else _decisions_on(gone, decided)["comment"].fillna("")
    resolved = gone.assign(status="resolved", comment=comment)[[*FINDING_COLUMNS, "values"]]
    return replace(result, findings=findings, resolved=resolved)


def _decisions_on(findings: pd.DataFrame, decided: pd.DataFrame) -> pd.DataFrame:
    return findings[["finding_id"]].merge(decided, on="finding_id", how="left")


def _review(findings: pd.DataFrame, decided: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Whether an acceptance holds for each finding, and what to say about its review."""
    findings = findings.reset_index(drop=True)
    own = _decisions_on(findings, decided)
    accepted = own["action"] == "accept"
    # One record with a corrected date looks exactly like a fixed record and a new one.
    moved = accepted & (timing(own) != timing(findings))
    changed = accepted & (own["evidence_digest"] != findings["evidence_digest"])
    comments = own["comment"].mask(moved, _OTHER_TIMING + own["comment"])
    comments = comments.mask(changed, _OTHER_VALUES + own["comment"])
    orphans = decided[
        (decided["action"] == "accept") & ~among(decided["finding_id"], findings["finding_id"])
    ]
    if len(orphans):
        comments = comments.fillna(_successors(findings[own["action"].isna()], orphans))
    return accepted & ~moved & ~changed, comments.fillna("")


def _successors(unreviewed: pd.DataFrame, orphans: pd.DataFrame) -> pd.Series:
    """New values at fault make a new id, so the lapsed acceptance is found by its place."""

    def places(frame: pd.DataFrame) -> pd.DataFrame:
        place = frame[["subject", "visit"]].astype("str").assign(timing=timing(frame))
        return place.assign(position=frame.index).drop_duplicates(list(place.columns), keep=False)

    pairs = places(unreviewed).merge(places(orphans), on=["subject", "visit", "timing"])
    earlier = orphans.loc[pairs["position_y"]].set_axis(pd.Index(pairs["position_x"]))
    now = unreviewed.loc[earlier.index, "finding_id"]
    # A twin has the same values, and is simply another record.
    earlier = earlier[stem(earlier["finding_id"]) != stem(now)]
    return (
        "The acceptance of "
        + earlier["finding_id"]
        + " lapsed and does not cover these values. "
        + earlier["comment"]
    )
