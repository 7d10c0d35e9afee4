"""The tables about a whole run that both the workbook and the RTF print."""

from typing import NamedTuple

from pytest_clinicaldata.lock.metrics import RATE_TITLES, completeness, overall_rates
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.phrases import some
from pytest_clinicaldata.reports.wording import STATES, share


class Share(str):
    """A percentage, which lines up with the numbers."""

    __slots__ = ()


class Table(NamedTuple):
    """Its cells are text, counts and shares. An empty text also stands for no count."""

    title: str
    columns: tuple[str, ...]
    rows: list[tuple[str | int, ...]]

    def is_number(self, column: int) -> bool:
        return any(isinstance(row[column], int | Share) for row in self.rows)


def rates_table(run: Run) -> Table:
    rates = {RATE_TITLES[name]: rate for name, rate in overall_rates(run).items()}
    if (filled := completeness(run.datasets))["of"]:
        rates["Required values filled"] = filled
    return Table(
        "Error rates",
        ("Rate", "Count", "Of", "Percent"),
        [(name, rate["count"], rate["of"], Share(share(**rate))) for name, rate in rates.items()],
    )


def lock_tables(run: Run) -> list[Table]:
    """The checklist, the sites and the coverage, as far as the run has them."""
    return [table for table in (_checklist(run), _sites(run), _coverage(run)) if table.rows]


def _checklist(run: Run) -> Table:
    return Table(
        "Lock checklist",
        ("Item", "State", "Open", "Detail"),
        [(i.title, STATES[i.state], i.count or "", i.sentence) for i in run.checklist],
    )


def _sites(run: Run) -> Table:
    return Table(
        "Progress to lock",
        ("Site", "Clean subjects", "Subjects", "Percent clean"),
        [
            (s.site or "(no site)", s.clean, s.subjects, Share(share(s.clean, s.subjects)))
            for s in run.sites
        ],
    )


def _coverage(run: Run) -> Table:
    return Table(
        "Coverage",
        (
            "Dataset",
            "Domain",
            "Records",
            "Judged",
            "Tests run",
            "Not run",
            "Read by no check",
            "Remark",
        ),
        [
            (
                each.dataset,
                each.domain,
                "" if each.records is None else each.records,
                Share(judged_share(each.share_judged)),
                each.tests,
                each.skipped,
                some(each.unread_variables),
                each.fault or each.reason,
            )
            for each in run.coverage
        ],
    )


def judged_share(fraction: float | None) -> str:
    """Rounded down, so that 100% means every record."""
    return "–" if fraction is None else f"{int(1000 * fraction + 1e-9) / 10:g}%"
