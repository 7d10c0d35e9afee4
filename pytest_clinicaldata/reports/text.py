"""A result as plain text, for the terminal and for JUnit XML."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from pytest_clinicaldata.checks.result import Result
from pytest_clinicaldata.reports.wording import facts, first_findings, headline, visible

_CELL = 40
_GAP = "  "


def describe(result: Result, rows: int, width: int | None = None, brief: bool = False) -> str:
    """The count, then at most ``rows`` records. With a ``width``, columns give way to fit it."""
    if not result.looked:
        return "\n".join(map(visible, result.detail.splitlines()))
    lines = [f"{headline(result)}: {result.title}"]
    if not brief:
        lines += (f"{name}: {text}" for name, text in facts(result).items())
    lines = [visible(line) for line in lines]
    if len(result.findings):
        lines += _findings(result, rows, width, brief)
    elif result.listing is not None and len(result.listing):
        shown = result.listing.head(rows)
        lines += table({str(name): values.tolist() for name, values in shown.items()}, width)
        if len(result.listing) > rows:
            lines.append(f"First {rows} of {len(result.listing):,} rows shown.")
    return "\n".join(lines)


def _findings(result: Result, rows: int, width: int | None, brief: bool) -> list[str]:
    chosen = first_findings(result, rows).to_numpy()

    def cells(values: pd.Series[Any]) -> list[Any]:
        return list(pa.array(values.array.take(chosen)).to_pylist())

    found = result.findings
    columns = {name: cells(found[name]) for name in ("subject", "visit", "file")}
    columns["record"] = [str(row or "") for row in cells(found["row"])]
    if set(statuses := cells(found["status"])) != {"new"}:
        columns["status"] = statuses
    columns = {name: texts for name, texts in columns.items() if any(texts)}
    for name in sorted(result.values, key=lambda name: name not in result.at_fault):
        values = cells(result.values[name])
        if any(value is not None for value in values):
            label = "" if width else result.labels.get(str(name), "")
            heading = f"{name} ({label})" if label else str(name)
            columns[heading] = [value or "" for value in values]
    messages = [visible(message) for message in cells(found["message"])]
    if width is None:
        lines = table(columns | {"message": messages})
    else:
        lines = table(columns, width)
        if not brief:
            lines += textwrap.wrap(f"First query: {messages[0]}", width)
    if len(result.findings) > rows:
        lines.append(f"First {rows} of {len(result.findings):,} shown; findings.csv has them all.")
    return lines


def table(columns: Mapping[str, Sequence[str]], width: int | None = None) -> list[str]:
    """Aligned lines. With a ``width``, long cells are cut and the last columns left out."""
    cells = [[visible(text) for text in (name, *values)] for name, values in columns.items()]
    if width is not None:
        cells = [[shorten(text, _CELL) for text in column] for column in cells]
    widths = [max(map(len, column)) for column in cells]
    kept = len(cells)
    while width is not None and kept > 1 and sum(widths[:kept]) + len(_GAP) * (kept + 2) > width:
        kept -= 1
    lines = [
        _GAP + _GAP.join(text.ljust(size) for text, size in zip(row, widths, strict=False)).rstrip()
        for row in zip(*cells[:kept], strict=True)
    ]
    if kept < len(cells):
        lines[0] += f"  +{len(cells) - kept}"
    return lines


def shorten(text: str, width: int) -> str:
    return text if len(text) <= width else text[: max(width - 3, 1)] + "..."
