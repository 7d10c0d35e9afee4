"""Recognising earlier findings among twins.

Twins differ only in the suffix of their ids. Suffixes are given in order of date, so they shift
when one twin is fixed or another appears. The record digest says which twin is which: it is equal
as a whole for an untouched record, and in its first half for one with the same timing.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pytest_clinicaldata.arrays import Mask

_TIMING_DIGITS = 8
_STEM = 17
"""The length of an id without its suffix."""


class _Twin(NamedTuple):
    """A finding of this run, or what the history or a decision knows of an earlier one."""

    number: int
    digest: str
    position: int
    decided: bool
    twins: int
    alike: int


def stem(ids: pd.Series) -> pd.Series:
    return ids.str.slice(0, _STEM)


def timing(findings: pd.DataFrame) -> pd.Series:
    return findings["record_digest"].str.slice(0, _TIMING_DIGITS)


def among(texts: pd.Series, others: pd.Series) -> Mask:
    """Series.isin, without turning Arrow text into Python objects one by one."""
    mine, theirs = (pa.array(each, pa.large_string()) for each in (texts, others))
    return np.asarray(pc.is_in(mine, theirs))


def count_twins(findings: pd.DataFrame) -> pd.DataFrame:
    """For each finding, how many share its id but for the suffix, and how many its timing too."""
    stems = stem(findings["finding_id"])
    keys = {"twins": stems, "alike": stems + timing(findings)}
    codes = {name: pd.factorize(key)[0] for name, key in keys.items()}
    return pd.DataFrame({name: np.bincount(c)[c] for name, c in codes.items()}, findings.index)


def restore_ids(
    findings: pd.DataFrame, recorded: pd.DataFrame | None, decided: pd.DataFrame | None = None
) -> pd.Series:
    """The id of each finding: the one it had before, or else one that no earlier finding has.

    All three have ``finding_id`` and ``record_digest``. ``decided`` also has the ``count_twins``
    of the run that was reviewed, since twins that got no decision may be on record nowhere.
    """
    ids = findings["finding_id"]
    earlier = [frame for frame in (decided, recorded) if frame is not None]
    if not earlier or (doubtful := _doubtful_stems(findings, earlier)).empty:
        return ids
    current: dict[str, list[_Twin]] = defaultdict(list)
    known: dict[str, list[_Twin]] = defaultdict(list)
    for frame, groups in [(findings, current), *((frame, known) for frame in earlier)]:
        for name, twin in _twins(frame, doubtful):
            groups[name].append(twin)
    restored = ids.to_numpy(dtype=object, copy=True)
    for name, twins in current.items():
        for twin, number in _renumber(sorted(twins), sorted(known[name])).items():
            restored[twin.position] = name if number == 1 else f"{name}-{number}"
    return pd.Series(restored, index=ids.index, dtype="str")


def _doubtful_stems(findings: pd.DataFrame, earlier: list[pd.DataFrame]) -> pd.Series:
    """Those with twins, now or before, whose ids do not simply lead to the same records."""
    ids = findings["finding_id"]
    known = pd.concat([frame["finding_id"] for frame in earlier])
    twinned = [each[each.str.len() > _STEM] for each in (ids, known)]
    twinned += (frame["finding_id"][frame["twins"] > 1] for frame in earlier if "twins" in frame)
    if not any(map(len, twinned)):
        return ids.iloc[:0]
    pairs = pd.concat([frame["finding_id"] + frame["record_digest"] for frame in earlier])
    same = among(ids + findings["record_digest"], pairs[~known.duplicated().to_numpy()])
    stems = stem(ids[~same])
    return stems[among(stems, stem(pd.concat(twinned))) & among(stems, stem(known))]


def _twins(findings: pd.DataFrame, stems: pd.Series) -> Iterator[tuple[str, _Twin]]:
    at = np.flatnonzero(among(stem(findings["finding_id"]), stems))
    decided = "twins" in findings
    ids, digests, twins, alike = (
        findings[name].iloc[at].tolist() if name in findings else [1] * len(at)
        for name in ("finding_id", "record_digest", "twins", "alike")
    )
    for n, position in enumerate(at.tolist()):
        name, _, suffix = str(ids[n]).partition("-")
        yield name, _Twin(int(suffix or 1), str(digests[n]), position, decided, twins[n], alike[n])


def _renumber(current: list[_Twin], known: list[_Twin]) -> dict[_Twin, int]:
    """The number of each twin in one group."""
    numbers: dict[_Twin, int] = {}
    taken: set[int] = set()

    def pair(twins: list[_Twin], earlier: list[int]) -> None:
        for twin, number in zip(twins, earlier, strict=False):
            numbers[twin] = number
            taken.add(number)

    def waiting(digits: int | None) -> dict[str, list[_Twin]]:
        return _by_digest([twin for twin in current if twin not in numbers], digits)

    def free(earlier: list[_Twin]) -> list[int]:
        return list(dict.fromkeys(twin.number for twin in earlier if twin.number not in taken))

    for decided in (True, False):
        untouched = _by_digest([twin for twin in known if twin.decided == decided], None)
        for key, twins in waiting(None).items():
            pair(twins, free(untouched[key]))

    for digits in (_TIMING_DIGITS, 0):
        similar = _by_digest(known, digits)
        for key, twins in waiting(digits).items():
            left = [twin for twin in similar[key] if twin.number not in taken]
            if len(twins) == len(free(left)) and _can_pair(twins, left, similar[key], digits):
                pair(twins, free(left))

    used = {twin.number for twin in known}
    unused = (number for number in count(1) if number not in used)
    return {twin: numbers.get(twin) or next(unused) for twin in current}


def _can_pair(twins: list[_Twin], left: list[_Twin], known: list[_Twin], digits: int) -> bool:
    """Whether edited records can take the ids that are left, with no risk to a decision."""
    if not digits and any(twins[0].digest.startswith(t.digest[:_TIMING_DIGITS]) for t in left):
        return False  # They were found ambiguous by their timing already.
    if not any(twin.decided for twin in left):
        # An export stamp changes every record. Twins of one timing that nobody has reviewed can
        # change places without harm, which is better than calling them all new.
        return len(twins) == 1 or digits > 0
    # The one that is left now may be a twin that the reviewer passed over and nobody recorded.
    reviewed_among = max(twin.alike if digits else twin.twins for twin in left)
    return len(twins) == 1 and reviewed_among <= max(1, sum(not twin.decided for twin in known))


def _by_digest(twins: list[_Twin], digits: int | None) -> dict[str, list[_Twin]]:
    groups = defaultdict(list)
    for twin in twins:
        groups[twin.digest[:digits]].append(twin)
    return groups
