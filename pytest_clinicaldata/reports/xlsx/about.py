"""The hidden sheet by which a reviewed workbook names its study and its run."""

from typing import Any

from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.reports.xlsx.sheets import Book
from pytest_clinicaldata.review import form


def write_about(book: Book, sheet: Any, run: Run, *more: tuple[str, str]) -> None:
    facts = {
        "format": form.FORMAT,
        "study": run.study,
        "transfer": run.transfer,
        "time": run.time.isoformat(),
    }
    for row, fact in enumerate((*facts.items(), *more)):
        book.write(sheet, row, fact)
    sheet.hide()
