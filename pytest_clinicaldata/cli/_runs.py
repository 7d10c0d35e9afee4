"""What the commands that take a run's report folder share."""

from pathlib import Path
from typing import Any

from pytest_clinicaldata.plugin.inspection import named_study
from pytest_clinicaldata.reports.folder import SUMMARY
from pytest_clinicaldata.reports.summary import read_summary
from pytest_clinicaldata.review.locating import study_of_report


def open_report(report_dir: Path, study: str | None) -> tuple[Path, dict[str, Any], Path]:
    """A run's report folder, its summary, and the folder of its study."""
    reports = report_dir.parent if report_dir.name == SUMMARY else report_dir
    summary = read_summary(reports)
    if study is not None:
        return reports, summary, named_study(study)
    return reports, summary, study_of_report(summary["study"], reports, [summary["study_folder"]])


def run_heading(summary: dict[str, Any]) -> str:
    return f"Study {summary['study']}, transfer {summary['transfer']}, run at {summary['time']}"
