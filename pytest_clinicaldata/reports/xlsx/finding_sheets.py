"""One check's sheet in findings.xlsx: its findings, with columns for review."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.reports.actions import cause_rows
from pytest_clinicaldata.reports.xlsx.sheets import Book, Field, Style
from pytest_clinicaldata.reports.xlsx.styles import (
    ASIDE,
    COUNT,
    RULED,
    STATUS_STYLES,
    WRAPPED,
    review_fields,
)
from pytest_clinicaldata.review import form

# Bold alone would not show a value that is at fault for being missing.
_AT_FAULT: Style = {**WRAPPED, "bold": True, "bg_color": "#FDF0EE"}
_ALL_VALUES = "Values"
_TAKEN = {form.plain(title) for title in (*form.TITLES, _ALL_VALUES)}
_MOST_COLUMNS = 10
_CHUNK = 50_000
_FROM_FINDINGS = {
    form.STATUS: "status",
    form.SUBJECT: "subject",
    form.SITE: "site",
    form.VISIT: "visit",
    form.MESSAGE: "message",
    form.OWNER: "owner",
    form.QUERY: "query",
    form.EARLIER: "comment",
    form.CAUSE_ID: "cause_id",
    form.ID: "finding_id",
}


class Written(NamedTuple):
    """What became of one check's findings."""

    sheets: list[str]
    value_titles: list[str]
    causes: Integers
    """For each row but the resolved ones, its cause's row in the run's table of causes."""


def write_findings(book: Book, results: Sequence[Result], run: str) -> Written:
    """Write one check's findings. Those of one cause stand together."""
    own = [_titles(result) for result in results]
    titles = list(dict.fromkeys(title for each in own for title in each.values()))
    # A general check meets other variables in each dataset, which would leave most cells empty.
    merged = len(titles) > max(_MOST_COLUMNS, *map(len, own))
    if merged:
        titles = [_ALL_VALUES]
    at_fault = {each[name] for r, each in zip(results, own, strict=True) for name in r.at_fault}
    current = [result for result in results if len(result.findings)]
    parts = [_rows(r, r.findings, _values(r, merged), run) for r in current]
    parts += [_rows(r, _with_old_values(r.resolved), {}, run) for r in results if len(r.resolved)]
    table = pd.concat(parts, ignore_index=True)
    causes = np.concatenate([np.empty(0, dtype=np.int64), *map(_causes, current)])
    order = np.argsort(pd.factorize(causes)[0], kind="stable")
    if (np.diff(order) < 0).any():
        table = table.iloc[np.append(order, np.arange(len(order), len(table)))]

    def optional(title: str, width: int | None = None) -> Field:
        empty = not (table[title] != "").any()
        return Field(title, width, WRAPPED if width else RULED, hidden=empty)

    query = optional(form.QUERY)
    fields = [
        Field(form.STATUS, 10, RULED, STATUS_STYLES),
        Field(form.SUBJECT, style=RULED),
        optional(form.SITE),
        optional(form.VISIT),
        Field(form.DATASET, style=RULED),
        Field(form.RECORD, 10, {**RULED, "align": "center"}),
        *(Field(title, style=_AT_FAULT if title in at_fault else WRAPPED) for title in titles),
        Field(form.MESSAGE, 48, WRAPPED),
        Field(form.OWNER, 14, RULED),
        query,
        Field(form.AGE, 9, COUNT, hidden=query.hidden),
        optional(form.EARLIER, 36),
        *review_fields(),
        Field(form.CAUSE_ID, 21, ASIDE),
        Field(form.ID, 21, ASIDE),
        Field(form.KEY, 10, hidden=True),
    ]
    table = table.reindex(columns=[item.title for item in fields])
    check, title = results[0].check, results[0].title
    sheets = book.table(check, fields, table, frozen_columns=2, heading=f"{check}: {title}")
    return Written(sheets, titles, causes[order])


def _causes(result: Result) -> Integers:
    """-1 in a run whose causes were not looked for."""
    known = "cause_id" in result.findings
    return cause_rows(result) if known else np.full(len(result.findings), -1)


def _titles(result: Result) -> dict[str, str]:
    """For each variable shown, its name above its label, unlike any other column's title."""
    titles, taken = {}, set(_TAKEN)
    for name in map(str, result.values.columns):
        title = f"{name}\n{result.labels.get(name, '')}".strip()
        while not form.plain(title) or form.plain(title) in taken:
            title += " (data)"
        taken.add(form.plain(title))
        titles[name] = title
    return titles


def _values(result: Result, merged: bool) -> dict[str, pd.Series]:
    """The findings' values under their titles."""
    values = {str(name): _strings(column) for name, column in result.values.items()}
    if not merged:
        return {title: values[name].fillna("") for name, title in _titles(result).items()}
    text = pd.Series("", index=range(len(result.findings)), dtype="str")
    for name, column in values.items():
        label = f" ({result.labels[name]})" if name in result.labels else ""
        text += (f"{name}{label}: " + column + "\n").fillna("")
    return {_ALL_VALUES: text.str.removesuffix("\n")}


def _with_old_values(resolved: pd.DataFrame) -> pd.DataFrame:
    values = _strings(resolved["values"])
    was = ("\nThe values were: " + values).where(values != "", "")
    return resolved.reset_index(drop=True).assign(message=_strings(resolved["message"]) + was)


def _rows(
    result: Result, findings: pd.DataFrame, values: dict[str, pd.Series], run: str
) -> pd.DataFrame:
    """The cells by title."""
    nothing = pd.Series("", index=range(len(findings)), dtype="str")
    columns: dict[str, Any] = {
        title: _strings(findings[name]) if name in findings else nothing
        for title, name in _FROM_FINDINGS.items()
    }
    records = pd.Series(findings["row"].to_numpy(), dtype="Int64")
    columns |= {form.DATASET: nothing + result.dataset, form.RECORD: records.where(records > 0)}
    if "query_age" in findings:
        columns[form.AGE] = findings["query_age"].array
    sealed = [*(_strings(columns[title]).fillna("") for title in form.SEALED), *values.values()]
    keys, seals = form.key_columns(result.check, findings), []
    for start in range(0, len(findings), _CHUNK):
        part = slice(start, start + _CHUNK)
        cells = [_listed(column.array[part]) for column in sealed]
        seals += form.sealed_keys(run, [key[part] for key in keys], cells)
    tags = list(map(form.tag, _listed(columns[form.ID].array)))
    return pd.DataFrame({**columns, **values, form.TAG: tags, form.KEY: seals})


def _strings(values: pd.Series) -> pd.Series:
    if isinstance(values.array, pd.Categorical):
        return arrays.strings(values.array)
    return values.astype("str").reset_index(drop=True)


def _listed(texts: Any) -> list[str]:
    return list(np.asarray(texts, dtype=object).tolist())
