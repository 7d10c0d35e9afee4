"""Small studies for tests, and the two ways to check one."""

import csv
import json
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest

from pytest_clinicaldata.engine.execute import execute
from pytest_clinicaldata.engine.plan import plan_study
from pytest_clinicaldata.study import Study

ROOT = Path(__file__).parent.parent


def shared(path):
    """A path in the public data and cases beside the repository. Skips if they are absent."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"{path} is not beside the repository")
    return found


def write_study(folder, toml=None, files=None, **datasets):
    """Write a study. Each keyword is a dataset as CSV text. ``files`` has any others by path."""
    texts = {f"{name}.csv": text for name, text in datasets.items()} | (files or {})
    if toml is not None:
        texts["study.toml"] = toml
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return folder


def results_of(folder, *codes, transfer=None):
    """Run some checks, or all, without pytest. The results are by code and dataset."""
    study = Study(folder, transfer)
    plan = [each for each in plan_study(study) if not codes or each.check.code in codes]
    return {(each.check.code, each.dataset): execute(each, study) for each in plan}


def rows(result):
    """The source records at fault. A check that did not look has no answer."""
    assert result.looked, result.detail
    return sorted(result.findings["row"])


@dataclass
class Checked:
    """A pytest run on one study, and its reports."""

    process: pytest.RunResult
    out: Path

    @property
    def exit_code(self):
        return self.process.ret

    @property
    def output(self):
        return f"{self.process.stdout}\n{self.process.stderr}"

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text(encoding="utf-8"))

    @property
    def findings(self):
        with (self.out / "findings.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def outcome(self, check, dataset=None):
        (found,) = (
            each["outcome"]
            for each in self.summary["checks"]
            if each["check"] == check and dataset in (None, each["dataset"])
        )
        return found

    def rows(self, check, dataset=None):
        return sorted(
            int(each["row"] or 0)
            for each in self.findings
            if each["check"] == check
            and dataset in (None, each["dataset"])
            and each["status"] != "resolved"
        )
