"""The report card: the verdict, what to do next, and where the findings are."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Text
from pytest_clinicaldata.lock.metrics import RATE_TITLES, dataset_rates, overall_rates
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import STATUSES, Outcome, Result
from pytest_clinicaldata.phrases import counted, some
from pytest_clinicaldata.reports.html.chart import trend_charts
from pytest_clinicaldata.reports.html.rendering import render
from pytest_clinicaldata.reports.wording import MEANINGS
from pytest_clinicaldata.tables.column import as_text


class Step(NamedTuple):
    """One thing to do, with the tests that call for it."""

    action: str
    explanation: str
    outcome: Outcome | None = None
    results: Sequence[Result] = ()

    @property
    def checks(self) -> list[tuple[str, int]]:
        """Check codes with their open findings, most first."""
        findings: Counter[str] = Counter()
        for result in self.results:
            findings[result.check] += result.open_count
        return findings.most_common()

    @property
    def causes(self) -> list[tuple[str, int]]:
        """What kept tests from looking, with how many it kept. One cause often stops several."""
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


def report_card(run: Run) -> str:
    return render(
        "card",
        run=run,
        outcomes=Counter(result.outcome for result in run.results),
        steps=list(_next_steps(run)),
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
    failed = _having(run, "failed")
    if queried := [result for result in failed if result.looked]:
        yield Step(
            f"Query or accept {counted(sum(r.open_count for r in queried), 'finding')}",
            "They stand in the way of the lock. Send each query to its site, or accept the finding "
            "with a reason in findings.xlsx (--study-report=xlsx, then clinicaldata review).",
            "failed",
            queried,
        )
    if asserted := [result for result in failed if not result.looked]:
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
        )
    if warned := _having(run, "warning"):
        yield Step(
            f"Review {counted(sum(r.open_count for r in warned), 'warning')}",
            "They are unusual and may be right, so they do not hold up the lock.",
            "warning",
            warned,
        )
    if run.verdict.state == "not assessed":
        yield Step("Get the verdict", "When the data is final, run again with --study-lock.")
    elif run.verdict.state == "not ready":
        yield Step("Get a new verdict", "Run with --study-lock once every reason is settled.")
    else:
        yield Step(
            "Keep this folder as evidence",
            "clinicaldata verify tells later whether the data and the checks are still the same.",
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
    sites: dict[bool, list[Text]] = {True: [], False: []}
    for result in (result for result in run.results if result.open_count):
        is_open = (result.findings["status"] != "accepted").to_numpy()
        sites[result.severity == "error"].append(as_text(result.findings["site"])[is_open])
    return _bars(_frequencies(sites[True]), _frequencies(sites[False]))


def _frequencies(parts: Sequence[Text]) -> Counter[str]:
    if not parts:
        return Counter()
    names = pd.Series(arrays.filled(arrays.concatenate(parts), ""))
    return Counter({str(name): count for name, count in names.value_counts().items()})


def _bars(errors: Counter[str], warnings: Counter[str]) -> list[Bar]:
    bars = (Bar(name, errors[name], warnings[name]) for name in errors + warnings)
    return sorted(bars, key=lambda bar: (-bar.total, bar.name))
