"""Gathering one study's test reports into a finished run."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import pytest

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.lock.closing import Examination, close_run
from pytest_clinicaldata.lock.coverage import Readings
from pytest_clinicaldata.lock.evidence import (
    Evidence,
    evidence_files,
    fingerprint_kinds,
    gather_evidence,
    relative,
)
from pytest_clinicaldata.lock.idle_checks import uncollected_python
from pytest_clinicaldata.lock.run import DatasetInfo, Run
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.phrases import counted, some
from pytest_clinicaldata.plugin.state import StudyRun
from pytest_clinicaldata.study import Study

Report = pytest.TestReport | pytest.CollectReport


class Tally:
    """What has come back for one study, from this process or from workers."""

    def __init__(self, source: StudyRun) -> None:
        self.source = source
        self.reports: list[Report] = []
        self.results: dict[str, list[Result]] = {}
        """By node id."""
        self.at_lock: list[Report] = []
        """Those of the reports that stand for tests which the gate judged."""
        self._readings = Readings()
        self._datasets: dict[str, DatasetInfo] = {}
        self._seen_by_workers: set[tuple[str, str]] = set()
        self._time = datetime.now(UTC)
        # Hashing a large transfer takes seconds, so it goes on beside the checks.
        pool = ThreadPoolExecutor(max_workers=1)
        self._evidence: Future[Evidence] = pool.submit(
            fingerprint_kinds, evidence_files(source.study), source.study.folder
        )
        pool.shutdown(wait=False)

    def add(self, report: Report, payload: dict[str, Any] | None) -> list[Result]:
        """Take in one report, and return the results that it carries."""
        self.reports.append(report)
        if payload is None:
            results = [] if report.passed else [self._unexplained(report)]
        else:
            results = [r if isinstance(r, Result) else Result.unpack(r) for r in payload["results"]]
            self._readings.add(results, payload["reads"])
            for dataset in payload["datasets"]:
                self._datasets[dataset["info"]["name"]] = DatasetInfo(**dataset["info"])
                self._seen_by_workers.update(dataset["sha256"].items())
        if results:
            self.results.setdefault(report.nodeid, []).extend(results)
        return results

    def finish(self, gaps: Sequence[str], lock: bool) -> Run:
        """The run. ``gaps`` are the session's reasons why it is not a full one."""
        study = self.source.study
        gaps = (*gaps, *([] if gaps else self._missing_tests()), *self._changes())
        # A dataset that no check needed must still be shown to be whole.
        datasets = [
            self._datasets.get(name) or DatasetInfo.of(study, name, read=lock and not gaps)
            for name in study
        ]
        results = [result for of_test in self.results.values() for result in of_test]
        source = self.source
        examination = Examination(
            study,
            source.plan,
            results,
            datasets,
            None if gaps else self._readings,
            source.sign_offs,
            source.finish,
            obstacles=(*gaps, *self._other_failures()),
            uncollected=[] if gaps else list(self._uncollected()),
        )
        run = close_run(examination, self._time, lock)
        notices = (*source.notices, *run.notices, *self._notices(datasets))
        evidence = self._evidence.result()
        return source.ledger.place(replace(run, gaps=gaps, notices=notices, evidence=evidence))

    def _uncollected(self) -> Iterator[str]:
        source = self.source
        tests = {name.partition("[")[0] for name in source.collected.values()}
        # A module that cannot be imported is reported as that.
        if not source.broken:
            yield from uncollected_python(
                source.study, source.own_checks, tests, source.tests_switched_off
            )

    def _unexplained(self, report: Report) -> Result:
        """A test module that could not be collected, or a test whose worker died."""
        name = report.nodeid.rpartition("::")[2].rpartition("/")[2]
        planned = self.source.by_name.get(name)
        result = planned.result() if planned else Result(name, "", name, test=report.nodeid)
        lines = str(report.longrepr).strip().splitlines() or ["No cause was given."]
        return result.with_outcome("skipped" if report.skipped else "error", lines[-1])

    def _missing_tests(self) -> Iterator[str]:
        """Tests that were planned or collected and did not run, whatever took them away."""
        collected = self.source.collected
        finished = {report.nodeid for report in self.reports if report.when == "teardown"}
        absent = set(self.source.by_name) - set(collected.values())
        absent |= {
            name
            for nodeid, name in collected.items()
            if nodeid not in self.results or nodeid not in finished
        }
        if absent:
            yield (
                f"{counted(len(absent), 'test')} did not run: {some(sorted(absent))}. "
                "Remove the option, plugin or exit that left them out."
            )
        for path, written in self.source.written_tests.items():
            file = relative(path, self.source.study.folder)
            of_file = (i.split("::") for i in collected if f"/{file}::" in f"/{i}")
            due = set(written) - self.source.tests_switched_off
            if left_out := due - {parts[1].partition("[")[0] for parts in of_file}:
                yield (
                    f"Tests in {file} were not collected: {some(sorted(left_out))}. "
                    "Remove the option or setting that hides them from pytest."
                )

    def _changes(self) -> Iterator[str]:
        before, after = self._evidence.result(), gather_evidence(self.source.study)
        changed = {
            name for kind in before for name, _ in before[kind].items() ^ after[kind].items()
        }
        if changed:
            yield f"Files changed during the run: {some(sorted(changed))}. Run it again."
        if differing := self._seen_by_workers - set(before["inputs"].items()):
            names = some(sorted(name for name, _ in differing))
            yield f"A worker read another version of {names}. Give every machine the same files."

    def _other_failures(self) -> Iterator[str]:
        """pytest's own account must agree, for instance if a subtest or a plugin failed a test."""
        failed = [
            report.nodeid
            for report in self.reports
            if report.failed
            and not any(
                r.outcome in ("failed", "error") for r in self.results.get(report.nodeid, ())
            )
        ]
        if sys.flags.optimize and self.source.python_files:
            yield "Python runs with -O, which switches off the assert statements. Run without it."
        if failed:
            yield f"pytest reported a failure in {some(failed)}. Correct what its output shows."

    def _notices(self, datasets: list[DatasetInfo]) -> Iterator[str]:
        study = self.source.study
        if not study.config.study.builtin_checks:
            yield f"The built-in checks are switched off in {FILE_NAME}."
        if not (study.folder / FILE_NAME).exists():
            yield from _without_configuration(study, datasets)
        if filtered := [f"{info.filtered:,} of {info.name}" for info in datasets if info.filtered]:
            yield f"Records that the mapping filtered out: {some(filtered)}."


def _without_configuration(study: Study, datasets: list[DatasetInfo]) -> Iterator[str]:
    read = [info for info in datasets if info.records]
    if above := [folder for folder in study.folder.parents[:2] if (folder / FILE_NAME).exists()]:
        yield f"This folder is inside the study {above[0].name}, whose {FILE_NAME} was not used."
    elif read and not any(info.subjects or info.without_subject for info in read):
        yield (
            "No dataset has USUBJID, so few checks could run. For a raw export, draft a mapping "
            "with: clinicaldata init FOLDER"
        )
