"""The report card: can we lock, what stands in the way, who must act, and then the detail."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.lock.metrics import RATE_TITLES, completeness, dataset_rates, overall_rates
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import STATUSES, Outcome, Result
from pytest_clinicaldata.phrases import counted, some
from pytest_clinicaldata.reports.actions import work_by_owner
from pytest_clinicaldata.reports.html.causes import TOPICS, shown_causes
from pytest_clinicaldata.reports.html.chart import trend_charts
from pytest_clinicaldata.reports.html.rendering import render
from pytest_clinicaldata.reports.lock_tables import judged_share
from pytest_clinicaldata.reports.wording import (
    MEANINGS,
    judged_nothing,
    lateness,
    unexplained_notices,
)


class Step(NamedTuple):
    """Something to do that is no finding's cause, with the tests that call for it."""

    action: str
    explanation: str
    outcome: Outcome | None = None
    results: Sequence[Result] = ()
    blocks: bool = True
    """Whether it holds up the lock."""

    @property
    def checks(self) -> list[str]:
        return list(dict.fromkeys(result.check for result in self.results))

    @property
    def hindrances(self) -> list[tuple[str, int]]:
        """What kept tests from looking, with how many it kept. One thing often stops several."""
        details = (result.detail for result in self.results if not result.looked)
        return Counter(detail.partition("\n")[0] for detail in details).most_common()


class Bar(NamedTuple):
    """The open findings of one domain or site."""

    name: str
    errors: int
    warnings: int

    @property
    def total(self) -> int:
        return self.errors + self.warnings


def report_card(run: Run, number: int = 0) -> str:
    """``number`` tells the cards of one page apart."""
    work = work_by_owner(run)
    return render(
        "card",
        run=run,
        outcomes=Counter(result.outcome for result in run.results),
        anchor=f"card{number}",
        idle=sum(map(judged_nothing, run.results)),
        notices=unexplained_notices(run),
        work=work,
        causes=shown_causes(run, work),
        most_topics=TOPICS,
        steps=list(_next_steps(run)),
        filled=completeness(run.datasets),
        lateness=lateness,
        judged_share=judged_share,
        statuses={status: run.count(status) for status in STATUSES},
        meanings=MEANINGS,
        rate_titles=RATE_TITLES,
        rates=overall_rates(run),
        dataset_rates=dataset_rates(run),
        domains=_by_domain(run),
        sites=_by_site(run),
        charts=trend_charts(run.trend),
        disabled=_by_check(run, "disabled"),
        inapplicable=_by_check(run, "not applicable"),
    )


def _next_steps(run: Run) -> Iterator[Step]:
    """In the order of the work: findings mean little until all the data has been checked."""
    if unread := [info.name for info in run.datasets if info.error]:
        yield Step(
            f"Get {counted(len(unread), 'dataset')} read",
            f"Nothing in {some(unread)} was checked. The table of datasets gives the cause.",
        )
    if errors := _having(run, "error"):
        yield Step(
            f"Repair {counted(len(errors), 'test')} that ended in an error",
            "Faults in their data would go unseen.",
            "error",
            errors,
        )
    if run.gaps:
        yield Step("Run every test", "The counts on this page cover only the tests that ran.")
    if asserted := [result for result in _having(run, "failed") if not result.looked]:
        yield Step(
            f"Look into {counted(len(asserted), 'failed test')} of the study's own",
            "They stand in the way of the lock.",
            "failed",
            asserted,
        )
    if skipped := _having(run, "skipped"):
        required = sum(result.severity == "error" for result in skipped)
        yield Step(
            f"Settle {counted(len(skipped), 'skipped test')}",
            "Map or set what each one asks for, or switch it off with a reason. "
            + (f"The lock needs {required:,} of them." if required else "The lock needs none."),
            "skipped",
            skipped,
            blocks=bool(required),
        )


def _having(run: Run, outcome: Outcome) -> list[Result]:
    return [result for result in run.results if result.outcome == outcome]


def _by_check(run: Run, outcome: Outcome) -> list[tuple[Result, str]]:
    """Each check once for each cause, with the datasets that it concerns."""
    groups: dict[tuple[str, str, str], list[Result]] = {}
    for result in _having(run, outcome):
        groups.setdefault((result.check, result.reason, result.detail), []).append(result)
    return [(group[0], some([result.dataset for result in group])) for group in groups.values()]


def _by_domain(run: Run) -> list[Bar]:
    counts: dict[bool, Counter[str]] = {True: Counter(), False: Counter()}
    for result in run.results:
        counts[result.severity == "error"][result.domain] += result.open_count
    return _bars(counts[True], counts[False])


def _by_site(run: Run) -> list[Bar]:
    counts: dict[bool, Counter[str]] = {True: Counter(), False: Counter()}
    for result in (result for result in run.results if result.open_count):
        sites = arrays.filled(result.text("site"), "")
        sizes = np.bincount(sites.codes[result.is_open]).tolist()
        counts[result.severity == "error"].update(
            dict(zip(arrays.distinct(sites), sizes, strict=False))
        )
    return _bars(counts[True], counts[False])


def _bars(errors: Counter[str], warnings: Counter[str]) -> list[Bar]:
    bars = (Bar(name, errors[name], warnings[name]) for name in errors + warnings)
    return sorted(bars, key=lambda bar: (-bar.total, bar.name))
