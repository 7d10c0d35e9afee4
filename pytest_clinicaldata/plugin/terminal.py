"""What the terminal shows: short tables under failures, and one summary for each study."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import pytest
from _pytest._code.code import ReprFileLocation, TerminalRepr
from _pytest._io import TerminalWriter

from pytest_clinicaldata.lock.evidence import relative
from pytest_clinicaldata.model.result import STATUSES, Outcome, Result
from pytest_clinicaldata.phrases import counted, some
from pytest_clinicaldata.plugin.publishing import Published
from pytest_clinicaldata.reports.text import describe, shorten
from pytest_clinicaldata.reports.wording import headline, visible

OUTPUT = "Captured stdout of the data checks"
_JUNIT_ROWS = 50
_FEW_FAILURES = 5
_FEW_SKIPS = 12
_LISTED = 40


@dataclass(eq=False)
class _FindingsRepr(TerminalRepr):
    """Its text, which JUnit takes, is long. The terminal's shrinks as failures add up."""

    results: list[Result]
    config: pytest.Config
    reprcrash: ReprFileLocation

    def __str__(self) -> str:
        return _in_full(self.results)

    def toterminal(self, tw: TerminalWriter) -> None:
        terminal = self.config.pluginmanager.get_plugin("terminalreporter")
        failures = len(terminal.stats.get("failed", ())) if terminal else 0
        brief = failures > _FEW_FAILURES and self.config.get_verbosity() < 1
        for result in self.results:
            tw.line(describe(result, 3 if brief else 10, tw.fullwidth, brief))


def present(report: pytest.TestReport, results: list[Result], config: pytest.Config) -> None:
    """Put a test's records in its report, in place of a traceback."""
    failed = [result for result in results if result.outcome == "failed" and result.looked]
    if report.failed and failed and all(result.looked for result in results):
        message = visible(f"{headline(failed[0])}: {failed[0].title}")
        report.longrepr = _FindingsRepr(failed, config, ReprFileLocation(report.fspath, 1, message))
        results = [result for result in results if result not in failed]
    if shown := [result for result in results if result.fixed_outcome is None]:
        report.sections.append((OUTPUT, _in_full(shown) + "\n"))


def _in_full(results: list[Result]) -> str:
    return "\n\n".join(describe(result, _JUNIT_ROWS) for result in results)


def write_summary(terminal: pytest.TerminalReporter, published: Published) -> None:
    run, width = published.run, terminal._screen_width

    def say(text: str, indent: str = "", **markup: bool) -> None:
        # Paths and ids stay whole, so that they can be copied.
        later = " " * (len(indent) or 2)
        wrapper = textwrap.TextWrapper(
            width, indent, later, break_long_words=False, break_on_hyphens=False
        )
        for line in wrapper.wrap(visible(" ".join(text.splitlines()))):
            terminal.write_line(line, **markup)

    terminal.write_sep("=", visible(f"study {run.study}, transfer {run.transfer}"), bold=True)
    for outcome, colour in (("failed", "red"), ("warning", "yellow")):
        for line in _with_findings([r for r in run.results if r.outcome == outcome], width):
            terminal.write_line(line, **{colour: True})
    for line in _by_cause([r for r in run.results if r.outcome == "error"]):
        say(line, "error    ", red=True)
    skipped = [r for r in run.results if r.outcome == "skipped"]
    causes = list(_by_cause(skipped))
    if len(causes) > _FEW_SKIPS and terminal.verbosity < 1:
        codes = " ".join(dict.fromkeys(result.check for result in skipped))
        causes = [f"{codes}: add -v, or open the report, to see what each needs."]
    for line in causes:
        say(line, "skipped  ", yellow=True)

    outcomes = Counter(result.outcome for result in run.results)
    say("Checks: " + ", ".join(f"{outcomes[o]:,} {o}" for o in get_args(Outcome) if outcomes[o]))
    statuses = ", ".join(f"{run.count(s):,} {s}" for s in STATUSES if run.count(s)) or "none"
    say(f"Findings: {statuses}" + (f" (since {run.baseline})" if run.baseline else ""))
    gaps = () if run.verdict.reasons else run.gaps
    for notice in (*gaps, *run.notices, *published.remarks):
        say(notice)
    if published.written:
        out = relative(published.out, terminal.config.invocation_params.dir)
        place = published.out if out.startswith("..") else out
        say(f"Reports: {place} ({', '.join(sorted(published.written))})")
    for problem in published.problems:
        if problem not in run.verdict.reasons:
            say(problem, red=True, bold=True)
    ready = run.verdict.state == "ready"
    hint = " (add --study-lock for the lock gate)" if run.verdict.state == "not assessed" else ""
    say(f"Verdict: {run.verdict.state}{hint}", bold=True, green=ready, red=not ready and not hint)
    for reason in run.verdict.reasons:
        say(reason, "  - ")


def _with_findings(results: list[Result], width: int) -> Iterator[str]:
    """One line a check, however many datasets it found something in."""
    by_check: dict[str, list[Result]] = {}
    for result in results:
        by_check.setdefault(result.check, []).append(result)
    for code, of_check in list(by_check.items())[:_LISTED]:
        first = of_check[0]
        count = sum(result.open_count for result in of_check)
        where = first.dataset if len(of_check) == 1 else counted(len(of_check), "dataset")
        start = f"{first.outcome:<8}{f'{count:,}' if count else '':>6}"
        yield shorten(visible(f"{start}  {f'{code} {where}':<17} {first.title}"), width - 1)
    if len(by_check) > _LISTED:
        yield f"{results[0].outcome:<8} and {len(by_check) - _LISTED:,} more; see the reports"


def _by_cause(results: list[Result]) -> Iterator[str]:
    """One unreadable file stops many checks, and is named once."""
    by_cause: dict[str, list[str]] = {}
    for result in results:
        by_cause.setdefault(result.detail, []).append(result.check)
    for cause, checks in list(by_cause.items())[:_LISTED]:
        yield f"{some(checks)}: {shorten(cause, 600)}"
    if len(by_cause) > _LISTED:
        yield f"and {len(by_cause) - _LISTED:,} more; see the reports"
