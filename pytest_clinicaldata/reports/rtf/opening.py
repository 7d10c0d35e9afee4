"""The first pages of findings.rtf: the verdict, who must act, and the contents."""

from collections.abc import Mapping, Sequence

from pytest_clinicaldata.lock.metrics import has_rate, passed_and_failed
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.reports import lock_tables
from pytest_clinicaldata.reports.actions import Work, leading_causes, topic_text
from pytest_clinicaldata.reports.record_tables import RecordTable, Role, TableColumn
from pytest_clinicaldata.reports.rtf.layout import Body
from pytest_clinicaldata.reports.text import shorten
from pytest_clinicaldata.reports.wording import outcome_counts, outcome_text, share, verdict_text

_SENTENCE = 600
_CAUSES: dict[str, Role] = {
    "Priority": "place",
    "Check": "place",
    "What to settle": "sentence",
    "Causes": "number",
    "Findings": "number",
    "Queries": "value",
    "Page": "page",
}
_CONTENTS: dict[str, Role] = {
    "Check": "place",
    "Dataset": "place",
    "Title": "sentence",
    "Outcome": "status",
    "Open findings": "number",
    "Records passed": "number",
    "Records failed": "number",
    "Percent failed": "number",
    "Page": "page",
}


def summary(body: Body, run: Run, work: list[Work], page_of: Mapping[Result, int]) -> None:
    body.heading(f"Database lock: {verdict_text(run)}")
    for reason in run.verdict.reasons:
        body.say(f"- {reason}")
    if run.verdict.state == "not assessed":
        body.say("Only a run with --study-lock gives a verdict.")
    body.say(f"Checks: {outcome_counts(run)}")
    _print(body, lock_tables.rates_table(run))
    causes = leading_causes(run, work)
    for each in work:
        body.heading(f"{each.name}: {each.size}")
        rows = [
            (
                topic.priority,
                topic.lead.check,
                topic_text(topic, causes),
                f"{len(topic.rows):,}",
                f"{topic.findings:,}",
                topic.queries,
                str(page_of.get(topic.lead, "")),
            )
            for topic in each.topics
        ]
        _table(body, f"For the {each.name.lower()}. {each.task}", _CAUSES, rows)
    for table in lock_tables.lock_tables(run):
        _print(body, table)


def contents(body: Body, page_of: Mapping[Result, int]) -> None:
    rows = [
        (
            result.check,
            result.dataset,
            result.title,
            outcome_text(result),
            f"{result.open_count:,}" if has_rate(result) else "",
            *rate_cells(result),
            str(page),
        )
        for result, page in page_of.items()
    ]
    _table(body, "", _CONTENTS, rows)


def rate_cells(result: Result) -> tuple[str, str, str]:
    """The records that passed, those that failed, and the percentage that failed."""
    if not (counts := passed_and_failed([result])):
        return "", "", ""
    passed, failed = counts
    return f"{passed:,}", f"{failed:,}", share(failed, passed + failed)


def _print(body: Body, table: lock_tables.Table) -> None:
    body.heading(table.title)
    roles: dict[str, Role] = {
        name: "number" if table.is_number(at) else "sentence"
        for at, name in enumerate(table.columns)
    }
    rows = [[f"{c:,}" if isinstance(c, int) else c for c in row] for row in table.rows]
    _table(body, "", roles, rows)


def _table(body: Body, caption: str, roles: dict[str, Role], rows: Sequence[Sequence[str]]) -> None:
    """A column with nothing in it is left out."""
    columns = [
        TableColumn(name, "", role, [shorten(cell, _SENTENCE) for cell in cells])
        for (name, role), cells in zip(roles.items(), zip(*rows, strict=True), strict=False)
        if any(cells)
    ]
    if columns:
        body.table(RecordTable(caption, columns, ""))
