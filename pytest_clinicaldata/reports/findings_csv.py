"""findings.csv: every finding, uncapped."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pytest_clinicaldata.checks.result import Result
from pytest_clinicaldata.files import atomic
from pytest_clinicaldata.lock.run import Run

FORMAT = 1
COLUMNS = (
    "finding_id",
    "check",
    "dataset",
    "row",
    "subject",
    "site",
    "visit",
    "severity",
    "status",
    "message",
    "values",
    "labels",
    "note",
    "comment",
    "file",
    "record_digest",
    "format",
)
_CHUNK = 50_000


def write_findings_csv(run: Run, path: Path) -> None:
    schema = pa.schema([(name, pa.large_string()) for name in COLUMNS])
    options = pyarrow.csv.WriteOptions(include_header=False)
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(",".join(COLUMNS).encode() + b"\n")
        for result in run.results:
            for chunk in _chunks(result):
                columns = [_as_text(chunk[name]) for name in COLUMNS]
                pyarrow.csv.write_csv(pa.table(columns, schema=schema), file, options)


def _chunks(result: Result) -> Iterator[pd.DataFrame]:
    shared = {
        "check": result.check,
        "dataset": result.dataset,
        "severity": result.severity,
        "labels": "; ".join(f"{name}={label}" for name, label in result.labels.items()),
        "note": result.note,
        "format": str(FORMAT),
    }
    for start in range(0, len(result.findings), _CHUNK):
        rows = slice(start, start + _CHUNK)
        yield result.findings.iloc[rows].assign(values=result.values_text(rows), **shared)
    if len(result.resolved):
        yield result.resolved.assign(**shared)


def _as_text(values: "pd.Series[str]") -> pa.Array:
    """Cells that a spreadsheet would take for a formula get an apostrophe in front."""
    text = pc.cast(pa.array(values), pa.large_string())
    if values.name == "row":
        return pc.if_else(pc.equal(text, "0"), None, text)
    text = pc.if_else(pc.equal(text, ""), None, text)
    if not pc.any(pc.match_substring_regex(text, r"^\s*[-=+@]")).as_py():
        return text
    return pc.replace_substring_regex(text, r"^(\s*[-=+@])", r"'\1")
