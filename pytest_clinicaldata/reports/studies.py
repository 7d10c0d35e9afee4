"""studies.csv: the studies of one session, side by side."""

import csv
from collections.abc import Sequence
from pathlib import Path

from pytest_clinicaldata.files import atomic
from pytest_clinicaldata.lock.metrics import RATE_TITLES, overall_rates, percent
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import STATUSES
from pytest_clinicaldata.reports.actions import work_by_owner
from pytest_clinicaldata.reports.wording import share

FORMAT = 1


def write_studies(runs: Sequence[Run], path: Path) -> None:
    rows = [_row(run) for run in runs]
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def side_by_side(runs: Sequence[Run]) -> dict[str, list[str]]:
    """The same in brief, by column, to be read."""
    rates = [overall_rates(run) for run in runs]
    return {
        "Study": [run.study for run in runs],
        "Verdict": [run.verdict.state for run in runs],
        "Causes": [f"{_open_causes(run):,}" for run in runs],
        "Findings": [f"{run.open_count:,}" for run in runs],
        **{title: [share(**r[name]) for r in rates] for name, title in RATE_TITLES.items()},
    }


def _row(run: Run) -> dict[str, object]:
    row: dict[str, object] = {
        "study": _as_text(run.study),
        "transfer": _as_text(run.transfer),
        "time": run.time.isoformat(timespec="seconds"),
        "verdict": run.verdict.state,
        "full_run": not run.gaps,
        "open_causes": _open_causes(run),
        **{status: run.count(status) for status in STATUSES},
    }
    for name, rate in overall_rates(run).items():
        row |= {name: rate["count"], f"{name}_of": rate["of"], f"{name}_percent": percent(**rate)}
    return row | {"format": FORMAT}


def _open_causes(run: Run) -> int:
    return sum(work.causes for work in work_by_owner(run))


def _as_text(name: str) -> str:
    """A folder's name must not become a formula."""
    name = name.encode("utf-8", "replace").decode()
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name
