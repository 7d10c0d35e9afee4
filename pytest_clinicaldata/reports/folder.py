"""The report folder: its files, and clearing it so that no old verdict outlives a new run."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pytest_clinicaldata.errors import StoreError
from pytest_clinicaldata.files import sha256, write_text

SUMMARY = "summary.json"
HTML = "report.html"
JUNIT = "junit.xml"
CSV = "findings.csv"
WORKBOOK = "findings.xlsx"
RTF = "findings.rtf"
QUERIES = "queries.csv"
SITE_WORKBOOKS = "queries"
STUDIES = "studies.csv"
"""Beside the folders of the studies, when a session has several."""
_EDITED = "-edited-"


def clear_reports(folder: Path) -> list[str]:
    """Remove an earlier run's reports. Returns notices about files that had to be kept."""
    written = {}
    with suppress(OSError, ValueError, LookupError, TypeError):
        written = dict(json.loads((folder / SUMMARY).read_bytes())["sha256"]["reports"])
    for name in (SUMMARY, HTML, JUNIT):
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise StoreError(f"Cannot replace {folder / name}: {error.strerror}.") from None
    notices = []
    sites = [
        p for p in sorted((folder / SITE_WORKBOOKS).glob("[!~.]*.xlsx")) if _EDITED not in p.name
    ]
    for path in (folder / CSV, folder / QUERIES, folder / WORKBOOK, folder / RTF, *sites):
        name = path.relative_to(folder).as_posix()
        # A file that is open in Excel cannot be moved. Writing it later reports that.
        with suppress(OSError):
            if path.suffix == ".xlsx" and sha256(path) != written.get(name):
                stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S%f")
                kept = path.rename(path.with_stem(f"{path.stem}{_EDITED}{stamp}"))
                notices.append(f"{name} had been edited, and is kept as {kept.name}.")
            else:
                path.unlink()
    with suppress(OSError):
        (folder / SITE_WORKBOOKS).rmdir()
    return notices


def ignore_in_git(folder: Path) -> None:
    """Reports hold subject data, so the default folder keeps itself out of version control."""
    if not (folder / ".gitignore").exists():
        write_text(folder / ".gitignore", "# These reports hold subject data.\n*\n")
