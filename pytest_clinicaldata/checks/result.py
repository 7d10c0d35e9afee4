"""The result of one check on one dataset. Reports are made from these alone."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pytest_clinicaldata import arrays
from pytest_clinicaldata.config.section import Severity
from pytest_clinicaldata.study.column import as_text

Outcome = Literal[
    "error",
    "failed",
    "warning",
    "skipped",
    "accepted",
    "listed",
    "passed",
    "disabled",
    "not applicable",
]
"""From most to least in need of attention."""

STATUSES = ("new", "open", "accepted", "resolved")
FINDING_COLUMNS = (
    "finding_id",
    "status",
    "row",
    "file",
    "subject",
    "site",
    "visit",
    "message",
    "comment",
    "record_digest",
    "evidence_digest",
)
_FRAMES = ("findings", "values", "resolved", "listing")
_NO_VALUES = pd.DataFrame()


def _no_findings(*extra: str) -> pd.DataFrame:
    return _empty(*extra).copy(deep=False)


@cache
def _empty(*extra: str) -> pd.DataFrame:
    columns = (*FINDING_COLUMNS, *extra)
    return pd.DataFrame({c: pd.array([], dtype="int32" if c == "row" else "str") for c in columns})


@dataclass(frozen=True, eq=False)
class Result:
    """One check on one dataset, whether or not it ran."""

    check: str
    """The check's code, or the name of a study's own test."""
    dataset: str
    title: str = ""
    test: str = ""
    """The pytest node id. Empty if it was not collected."""
    domain: str = ""
    severity: Severity = "error"
    relaxed: bool = False
    """The study has switched off this error check, or lowered its severity."""
    source: str = ""
    """Where the check is declared: built-in, study.toml, a workbook's row or a Python file."""
    variables: tuple[str, ...] = ()
    condition: str = ""
    note: str = ""
    reason: str = ""
    """The study's reason for switching the check off or changing its severity."""
    fixed_outcome: Outcome | None = None
    """The outcome, when it does not follow from the findings."""
    detail: str = ""
    """Why the check did not run or pass, or what else it has to say."""
    records: int = 0
    undecided: int = 0
    findings: pd.DataFrame = field(default_factory=_no_findings)
    """FINDING_COLUMNS. ``row`` is 0 for no one record, and text that does not apply is empty."""
    values: pd.DataFrame = field(default_factory=lambda: _NO_VALUES.copy(deep=False))
    """Text for each finding under source names. Missing is empty, and NaN does not apply."""
    labels: dict[str, str] = field(default_factory=dict)
    at_fault: tuple[str, ...] = ()
    """Those columns of ``values`` that are at fault. The others help to find the record."""
    resolved: pd.DataFrame = field(default_factory=lambda: _no_findings("values"))
    """Findings of the earlier transfer that are gone, with their ``values`` as one text."""
    listing: pd.DataFrame | None = None
    """All text."""
    warnings_fail: bool = False

    @property
    def outcome(self) -> Outcome:
        if self.fixed_outcome is not None:
            return self.fixed_outcome
        if not len(self.findings):
            return "passed" if self.listing is None else "listed"
        if not self.open_count:
            return "accepted"
        return "failed" if self.severity == "error" or self.warnings_fail else "warning"

    @property
    def looked(self) -> bool:
        """Whether the check examined the data to the end."""
        return self.fixed_outcome in (None, "passed")

    def count(self, status: str) -> int:
        """The number of findings with one of the STATUSES."""
        return self._counts.get(status, 0)

    @cached_property
    def _counts(self) -> dict[Any, int]:
        counts = self.findings["status"].value_counts().to_dict() if len(self.findings) else {}
        return {**counts, "resolved": len(self.resolved)}

    @cached_property
    def failed_records(self) -> int:
        """The number of distinct source records with an open finding."""
        return count_records([self])

    @property
    def open_count(self) -> int:
        """The number of findings that are not accepted, whether new or seen before."""
        return len(self.findings) - self.count("accepted")

    def values_text(self, rows: slice = slice(None)) -> pd.Series[str]:
        """The values of each finding as one text, such as ``AETERM=Rash; AEDECOD=``."""
        index = self.findings.index[rows]
        nothing = pa.scalar("", pa.large_string())
        parts = [pa.repeat(nothing, len(index))]
        for name, values in self.values.items():
            text = arrays.compact(as_text(values)[rows])
            pairs = [f"; {name}={value}" for value in arrays.distinct(text)]
            codes = np.where(text.codes < 0, len(pairs), text.codes.astype(np.int32))
            parts.append(pa.array([*pairs, ""], pa.large_string()).take(codes))
        joined = pc.utf8_replace_slice(pc.binary_join_element_wise(*parts, nothing), 0, 2, "")
        return pd.Series(joined, index=index, dtype="str")

    def with_outcome(self, outcome: Outcome, detail: str) -> Result:
        return replace(self, fixed_outcome=outcome, detail=detail)

    def pack(self) -> dict[str, Any]:
        """Plain data that can travel from a pytest-xdist worker."""
        packed = {each.name: getattr(self, each.name) for each in fields(self)}
        for name in _FRAMES:
            frame = packed.pop(name)
            if frame is not None and (len(frame) or name == "listing"):
                packed[name] = _to_bytes(frame)
        return packed

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Result:
        frames = {name: _from_bytes(packed[name]) for name in _FRAMES if name in packed}
        if "findings" in frames:
            # Arrow cannot tell the length of a frame with no columns.
            frames["values"] = frames["values"].reindex(frames["findings"].index)
        return cls(**(packed | frames))


def count_records(results: Iterable[Result], without_subject: bool = False) -> int:
    """The distinct source records with an open finding, in results on one dataset."""
    files, rows = [], []
    for findings in (result.findings for result in results if result.open_count):
        chosen = (findings["status"] != "accepted") & (findings["row"] > 0)
        if without_subject:
            chosen &= findings["subject"] == ""
        files.append(as_text(findings["file"])[chosen.to_numpy()])
        rows.append(findings["row"].to_numpy()[chosen.to_numpy()])
    if not rows:
        return 0
    keys = (arrays.concatenate(files).codes.astype(np.int64) << 32) + np.concatenate(rows)
    return len(pd.unique(keys))


def _to_bytes(frame: pd.DataFrame) -> bytes:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def _from_bytes(content: bytes) -> pd.DataFrame:
    frame: pd.DataFrame = pa.ipc.open_stream(content).read_pandas()
    return frame
