"""findings.csv: every finding, uncapped."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pytest_clinicaldata.files import atomic
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import Result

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
    "owner",
    "cause_id",
    "cause",
    "query",
    "query_age",
)
_CHUNK = 16_384
_STARTS = "=+-@"
_FORMULA_STARTS = pa.array(list(_STARTS), pa.large_string())


def write_findings_csv(run: Run, path: Path) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False, batch_size=8192)
    with atomic(path) as temporary, temporary.open("wb") as file, ThreadPoolExecutor(1) as writer:
        written: Future[Any] = writer.submit(file.write, ",".join(COLUMNS).encode() + b"\n")
        # One table is written while the next is made.
        for table in (table for result in run.results for table in _tables(result)):
            written.result()
            written = writer.submit(pyarrow.csv.write_csv, table, file, options)
        written.result()


def _tables(result: Result) -> Iterator[pa.Table]:
    for start in range(0, len(result.findings), _CHUNK):
        rows = slice(start, start + _CHUNK)
        values = pa.array(result.values_text(rows))
        # Each text starts with a variable's name, so only those can make it look like a formula.
        if any(str(name).lstrip()[:1] in _STARTS for name in result.values):
            values = without_formulas(values)
        yield _table(result, result.findings.iloc[rows], values)
    if len(result.resolved):
        yield _table(result, result.resolved, without_formulas(pa.array(result.resolved["values"])))


def _table(result: Result, findings: pd.DataFrame, values: pa.Array) -> pa.Table:
    shared = {
        "check": result.check,
        "dataset": result.dataset,
        "severity": result.severity,
        "labels": "; ".join(f"{name}={label}" for name, label in result.labels.items()),
        "note": result.note,
        "format": str(FORMAT),
    }
    # A resolved finding has no cause, and no query.
    usual = {"owner": result.owner, "cause_id": "", "cause": "", "query": "", "query_age": ""}
    shared |= {name: text for name, text in usual.items() if name not in findings}
    rows = findings["row"].to_numpy()
    columns = {"row": pa.array(rows, mask=rows == 0), "values": values}
    # We make these ourselves, and there is one for each finding.
    columns |= {name: pa.array(findings[name]) for name in ("finding_id", "record_digest")}
    for name, text in zip(shared, without_formulas(pa.array(list(shared.values()))), strict=True):
        columns[name] = pa.repeat(text, len(findings))
    if "query_age" in findings:
        columns["query_age"] = pa.array(findings["query_age"])
    for name in set(COLUMNS) - set(columns):
        columns[name] = without_formulas(pa.array(findings[name]))
    return pa.table([columns[name] for name in COLUMNS], names=COLUMNS)


def without_formulas(text: pa.Array) -> pa.Array:
    """Cells that a spreadsheet would take for a formula get an apostrophe in front."""
    if pa.types.is_dictionary(text.type):
        if len(text.dictionary) > len(text):
            return without_formulas(text.dictionary_decode())
        return without_formulas(text.dictionary).take(text.indices)
    text = text.cast(pa.large_string())
    starts = pc.utf8_slice_codeunits(pc.utf8_ltrim_whitespace(text), 0, 1)
    if pc.any(formula := pc.is_in(starts, _FORMULA_STARTS)).as_py():
        text = pc.if_else(formula, pc.utf8_replace_slice(text, 0, 0, "'"), text)
    return text
