"""One site's workbook: its queries to answer, and the records behind them."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.reports.queries.tables import KEY
from pytest_clinicaldata.reports.xlsx.about import write_about
from pytest_clinicaldata.reports.xlsx.sheets import Book, Field, open_workbook
from pytest_clinicaldata.reports.xlsx.styles import (
    ASIDE,
    COUNT,
    RULED,
    TITLE,
    WRAPPED,
    review_fields,
)
from pytest_clinicaldata.review import form

UNKNOWN_SITE = "(not known)"

_VALUES = "Values"
_HOW_TO_ANSWER = (
    "The sheet Queries has one row for each question. Records has the entries behind each.",
    "If the data is wrong, correct it on the form. The query closes with the next transfer.",
    f"To answer, choose answered under {form.DECISION}, and write your answer under {form.REASON}.",
    f"Add your {form.NAME} and the {form.DATE} (YYYY-MM-DD). These cells are yellow.",
    "You may sort and filter. Please change no other cell, and delete nothing from Records.",
    "Then save the workbook and send it back.",
)
_NO_SITE = (
    "Do not send this workbook. DM gives no site (SITEID) for these findings, so they may be of "
    "several sites."
)


def write_site_workbook(
    run: Run, site: str, queries: pd.DataFrame, records: pd.DataFrame, path: Path
) -> None:
    name = site or UNKNOWN_SITE
    seal = form.run_name(run.study, run.time.isoformat(), name)
    heading = f"{run.study}: queries for site {name}"
    with open_workbook(path) as book:
        _write_queries(book, queries, records, seal, heading)
        _write_records(book, records, seal, heading)
        help_sheet = book.sheet("How to answer")
        help_sheet.hide_gridlines(2)
        help_sheet.set_column(0, 0, 110)
        help_sheet.set_row(0, 26)
        book.write(help_sheet, 0, [heading], TITLE)
        checked = f"From transfer {run.transfer}, checked on {run.time:%Y-%m-%d}."
        for row, line in enumerate([checked, "", *(_HOW_TO_ANSWER if site else [_NO_SITE])], 1):
            book.write(help_sheet, row, [line])
        # The study's folder is left out, since the workbook leaves the organisation.
        about = book.sheet(form.ABOUT)
        write_about(book, about, run, (form.OF_SITE, name), (form.VALUE_COLUMN, _VALUES))


def _write_queries(
    book: Book, queries: pd.DataFrame, records: pd.DataFrame, seal: str, heading: str
) -> None:
    first = records.reset_index(drop=True).drop_duplicates("cause_id").index
    links = [("Records", row + 1) for row in first]
    unasked = not (queries["state"] != "").any()
    typed: dict[str, object] = {field.title: "" for field in review_fields()}
    typed[form.TAG] = queries["cause_id"].map(form.tag)
    columns = [
        (Field(form.SUBJECT, style=RULED), queries["subject"]),
        (Field(form.VISIT, 14, WRAPPED, hidden=not queries["visit"].any()), queries["visit"]),
        (Field("Form and record", 12, WRAPPED), queries["records"]),
        (Field(_VALUES, 34, WRAPPED), queries["values"].str.replace("; ", "\n")),
        (Field(form.CAUSE, 54, WRAPPED), queries["cause"]),
        (Field("Findings", 11, COUNT, links=links), queries["findings"]),
        (Field(form.QUERY, 11, RULED, hidden=unasked), queries["state"]),
        (Field(form.AGE, 9, RULED, hidden=unasked), queries["age"].astype("float")),
        (Field(form.EARLIER, 32, WRAPPED, hidden=unasked), queries["thread"]),
        *((field, typed[field.title]) for field in review_fields(form.SITE_CHOICES)),
        (Field(form.CAUSE_ID, 21, ASIDE), queries["cause_id"]),
        (Field(form.CAUSE_KEY, hidden=True), form.cause_keys(seal, queries)),
    ]
    _table(book, "Queries", columns, heading)


def _write_records(book: Book, records: pd.DataFrame, seal: str, heading: str) -> None:
    sealed = [
        (Field(form.SUBJECT, style=RULED), records["subject"]),
        (Field(form.VISIT, style=RULED), records["visit"]),
        (Field(form.DATASET, style=RULED), records["dataset"]),
        (Field(form.RECORD, 10, RULED), records["row"]),
        (Field(_VALUES, 48, WRAPPED), records["values"]),
        (Field(form.MESSAGE, 54, WRAPPED), records["message"]),
        (Field(form.ID, 21, ASIDE), records["finding_id"]),
    ]
    keys = [records[name].tolist() for name in KEY]
    columns = [
        *sealed,
        (Field(form.CAUSE_ID, 21, ASIDE), records["cause_id"]),
        (
            Field(form.KEY, hidden=True),
            form.sealed_keys(seal, keys, (c.tolist() for _, c in sealed)),
        ),
    ]
    _table(book, "Records", columns, heading)


def _table(book: Book, name: str, columns: Sequence[tuple[Field, object]], heading: str) -> None:
    frame = pd.DataFrame({field.title: cells for field, cells in columns})
    book.table(name, [field for field, _ in columns], frame, frozen_columns=1, heading=heading)
