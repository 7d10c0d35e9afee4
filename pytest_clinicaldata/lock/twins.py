"""Recognising earlier findings among twins.

Twins differ only in the suffix of their ids. Suffixes are given in order of date, so they shift
when one twin is fixed or another appears. The record digest says which twin is which: it is equal
as a whole for an untouched record, and in its first half for one with the same timing.
"""

import numpy as np
import pandas as pd

_TIMING_DIGITS = 8
_STEM = 17
"""The length of an id without its suffix."""


def stem(ids: pd.Series) -> pd.Series:
    return ids.str.slice(0, _STEM)


def timing(findings: pd.DataFrame) -> pd.Series:
    return findings["record_digest"].str.slice(0, _TIMING_DIGITS)


def count_twins(findings: pd.DataFrame) -> pd.DataFrame:
    """For each finding, how many share its id but for the suffix, and how many its timing too."""
    keys = _keys(findings)
    return pd.DataFrame({"twins": _sizes(keys, "stem"), "alike": _sizes(keys, "timing")})


def restore_ids(
    findings: pd.DataFrame, recorded: pd.DataFrame | None, decided: pd.DataFrame | None = None
) -> pd.Series:
    """The id of each finding: the one it had before, or else one that no earlier finding has.

    All three have ``finding_id`` and ``record_digest``. ``decided`` also has the ``count_twins``
    of the run that was reviewed, since twins that got no decision may be on record nowhere.
    """
    ids = findings["finding_id"].reset_index(drop=True)
    sources = [
        _keys(frame).assign(
            decided=frame is decided,
            twins=np.asarray(frame.get("twins", 1)),
            alike=np.asarray(frame.get("alike", 1)),
        )
        for frame in (decided, recorded)
        if frame is not None
    ]
    if not sources:
        return ids.set_axis(findings.index)
    current, known = _keys(findings), pd.concat(sources, ignore_index=True)
    current["position"] = current.index
    numbers = current["number"].to_numpy(copy=True)
    # Whole numbers are compared much faster than text.
    for key in ("id", "stem", "timing", "whole"):
        codes = pd.factorize(pd.concat([current[key], known[key]]))[0]
        current[key], known[key] = codes[: len(current)], codes[len(current) :]
    known = known.sort_values("number", kind="stable")
    current = current[current["stem"].isin(known["stem"])].sort_values("number", kind="stable")

    free = known
    for stage in ("decided", "recorded", "timing", "stem"):
        if current.empty:
            break
        if stage in ("decided", "recorded"):
            pairs = _in_order(current, free[free["decided"] == (stage == "decided")], "whole")
        else:
            pairs = _in_order(current, _unmistakable(current, free, known, stage), stage)
        numbers[pairs["position"]] = pairs["number"]
        current = current[~current["position"].isin(pairs["position"])]
        free = free[~free["id"].isin(pairs["id"])]
    if len(current):
        pairs = _in_order(current, _unused(current, known), "stem")
        numbers[pairs["position"]] = pairs["number"]
    suffixes = ("-" + pd.Series(numbers).astype("str")).where(numbers > 1, "")
    return (stem(ids) + suffixes).set_axis(findings.index)


def _keys(findings: pd.DataFrame) -> pd.DataFrame:
    findings = findings.reset_index(drop=True)
    ids = findings["finding_id"]
    stems, suffix = stem(ids), ids.str.slice(_STEM + 1)
    return pd.DataFrame(
        {
            "id": ids,
            "number": suffix.where(suffix != "", "1").astype("int64[pyarrow]").astype("int64"),
            "stem": stems,
            "timing": stems + timing(findings),
            "whole": stems + findings["record_digest"],
        }
    )


def _sizes(frame: pd.DataFrame, key: str) -> pd.Series:
    return frame.groupby(key, sort=False)[key].transform("size")


def _in_order(current: pd.DataFrame, known: pd.DataFrame, key: str) -> pd.DataFrame:
    """Pair the first with the first and the second with the second, within each key."""
    left = current[[key, "position"]].assign(rank=current.groupby(key).cumcount())
    return left.merge(known.assign(rank=known.groupby(key).cumcount()), on=[key, "rank"])


def _unmistakable(
    current: pd.DataFrame, free: pd.DataFrame, known: pd.DataFrame, key: str
) -> pd.DataFrame:
    """The earlier findings that can be paired by ``key`` with no risk to a decision."""
    candidates = free.drop_duplicates([key, "id"])
    size = _sizes(candidates, key)
    balanced = size == candidates[key].map(current[key].value_counts())
    group = candidates.groupby(key)
    on_record = candidates[key].map(known.groupby(key)["id"].nunique())
    complete = on_record >= group["alike" if key == "timing" else "twins"].transform("max")
    # An export stamp changes every record. Twins of one timing that nobody has reviewed can
    # change places without harm, which is better than calling them all new.
    harmless = ~group["decided"].transform("any") & (key == "timing")
    return candidates[balanced & complete & ((size == 1) | harmless)].drop_duplicates("id")


def _unused(current: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Enough of the lowest numbers that no earlier twin has."""
    taken = known.loc[known["stem"].isin(current["stem"]), ["stem", "number"]]
    stems = pd.concat([current[["stem"]], taken[["stem"]]], ignore_index=True)
    stems["number"] = stems.groupby("stem").cumcount() + 1
    return stems[~pd.MultiIndex.from_frame(stems).isin(pd.MultiIndex.from_frame(taken))]
