"""One check's sheet in findings.xlsx: its findings, with columns for review."""

from collections.abc import Iterator, Sequence

import pandas as pd

from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.reports.xlsx.sheets import Book, Field, Style
from pytest_clinicaldata.review import form
from pytest_clinicaldata.review.twins import count_twins

STATUS_STYLES: dict[str, Style] = {
    "new": {"bg_color": "#FFE2B8", "bold": True},
    "accepted": {"bg_color": "#DDEFD9"},
    "resolved": {"bg_color": "#EEEEEE", "font_color": "#666666"},
}

_RULED: Style = {"bottom": 1, "bottom_color": "#D9D9D9"}
_WRAPPED: Style = {**_RULED, "text_wrap": True}
# Bold alone would not show a value that is at fault for being missing.
_AT_FAULT: Style = {**_WRAPPED, "bold": True, "bg_color": "#FDF0EE"}
_INPUT: Style = {"bg_color": "#FFFBE6", "border": 1, "border_color": "#D9D9D9"}
# In a text cell, a comment that begins with = or - stays a comment.
_TEXT_INPUT: Style = {**_INPUT, "num_format": "@", "text_wrap": True}
_REVIEW = (
    Field(form.DECISION, 12, _TEXT_INPUT, choices=("accept", "reopen"), printed=False),
    Field(form.TAG, hidden=True),
    Field(form.REASON, 28, _TEXT_INPUT),
    Field(form.NAME, 16, _TEXT_INPUT),
    Field(form.DATE, 12, {**_INPUT, "num_format": "yyyy-mm-dd"}),
    Field(form.COMMENT, 28, _TEXT_INPUT),
)
_ALL_VALUES = "Values"
_TAKEN = {form.plain(title) for title in (*form.TITLES, _ALL_VALUES)}
_MOST_COLUMNS = 10
_CHUNK = 20_000


def write_findings(book: Book, results: Sequence[Result], run: str) -> tuple[list[str], list[str]]:
    """Write one check's findings. Returns the sheets' names and the titles of the data columns."""
    own = [_titles(result) for result in results]
    titles = list(dict.fromkeys(title for each in own for title in each.values()))
    # A general check meets other variables in each dataset, which would leave most cells empty.
    merged = len(titles) > max(_MOST_COLUMNS, *map(len, own))
    if merged:
        titles = [_ALL_VALUES]
    at_fault = {each[name] for r, each in zip(results, own, strict=True) for name in r.at_fault}
    tables = [table for result in results for table in (result.findings, result.resolved)]

    def optional(title: str, column: str, width: int | None = None) -> Field:
        empty = not any((table[column] != "").any() for table in tables)
        return Field(title, width, _WRAPPED if width else _RULED, hidden=empty)

    fields = [
        Field(form.STATUS, 10, _RULED, STATUS_STYLES),
        Field(form.SUBJECT, style=_RULED),
        optional(form.SITE, "site"),
        optional(form.VISIT, "visit"),
        Field(form.DATASET, style=_RULED),
        Field(form.RECORD, 10, {**_RULED, "align": "center"}),
        *(Field(title, style=_AT_FAULT if title in at_fault else _WRAPPED) for title in titles),
        Field(form.MESSAGE, 48, _WRAPPED),
        optional(form.EARLIER, "comment", 36),
        *_REVIEW,
        Field(form.ID, 21, {**_RULED, "font_color": "#666666"}),
        Field(form.KEY, hidden=True),
    ]
    rows = (
        row
        for resolved in (False, True)
        for result in results
        for findings, values in _parts(result, resolved, merged)
        for row in _rows(result, findings, values.reindex(columns=titles), run)
    )
    check, title = results[0].check, results[0].title
    return book.table(check, fields, rows, frozen_columns=2, heading=f"{check}: {title}"), titles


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


def _parts(result: Result, resolved: bool, merged: bool) -> Iterator[tuple[pd.DataFrame, ...]]:
    """The findings a part at a time, each with its values under their titles."""
    findings = (result.resolved if resolved else result.findings).reset_index(drop=True)
    if findings.empty:
        return
    findings = findings.join(count_twins(findings).astype("str"))
    for start in range(0, len(findings), _CHUNK):
        part = findings.iloc[start : start + _CHUNK]
        values = result.values.iloc[start : start + _CHUNK]
        if resolved:
            was = ("\nThe values were: " + part["values"]).where(part["values"] != "", "")
            yield part.assign(message=part["message"] + was), part[[]]
        elif merged:
            yield part, _as_lines(values, result.labels).to_frame(_ALL_VALUES)
        else:
            yield part, values.rename(columns=_titles(result))


def _as_lines(values: pd.DataFrame, labels: dict[str, str]) -> pd.Series:
    text = pd.Series("", index=values.index, dtype="str")
    for name in values.columns:
        label = f" ({labels[name]})" if name in labels else ""
        text += (f"{name}{label}: " + values[name].astype("str") + "\n").fillna("")
    return text.str.removesuffix("\n")


def _rows(
    result: Result, findings: pd.DataFrame, shown: pd.DataFrame, run: str
) -> Iterator[list[object]]:
    texts = shown.astype("str").fillna("").to_numpy().tolist()
    columns = {name: findings[name].tolist() for name in findings.columns}
    for values, *row in zip(texts, *columns.values(), strict=True):
        each = dict(zip(columns, row, strict=True))
        finding_id, subject, visit = each["finding_id"], each["subject"], each["visit"]
        record, message = each["row"] or "", each["message"]
        key = form.Key(
            each["record_digest"],
            each["evidence_digest"],
            each["twins"],
            each["alike"],
            result.check,
        )
        cells = (finding_id, result.dataset, str(record), subject, visit, message, *values)
        yield [
            *(each["status"], subject, each["site"], visit, result.dataset, record),
            *values,
            *(message, each["comment"]),
            *("", form.tag(finding_id), "", "", "", ""),
            *(finding_id, key.sealed(run, cells)),
        ]
