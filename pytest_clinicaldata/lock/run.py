"""A finished run of one study, which is all that a report needs."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Literal

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.review.history import TrendPoint
from pytest_clinicaldata.study import Study


@dataclass(frozen=True)
class DatasetInfo:
    """What became of one dataset."""

    name: str
    domain: str
    files: tuple[str, ...]
    expected: bool
    records: int | None = None
    """None if it was not read."""
    filtered: int = 0
    """Source records that a filter removed."""
    subjects: tuple[str, ...] = ()
    without_subject: int = 0
    """Records with no subject, in a dataset that has subjects."""
    error: str = ""

    @classmethod
    def of(cls, study: Study, name: str, read: bool = True) -> DatasetInfo:
        entry = study.entries[name]
        known = (name, study.domain_of(name), tuple(map(str, entry.sources)), entry.expected)
        if not read:
            return cls(*known)
        try:
            dataset = study.dataset(name)
        except ClinicalDataError as error:
            return cls(*known, error=str(error))
        subjects = arrays.distinct(arrays.compact(dataset.subjects))
        unnamed = int(np.sum(dataset["USUBJID"].missing)) if "USUBJID" in dataset else 0
        return cls(*known, len(dataset), dataset.filtered, tuple(subjects), unnamed)


@dataclass(frozen=True)
class Verdict:
    """The answer of the lock gate."""

    state: Literal["ready", "not ready", "not assessed"]
    reasons: tuple[str, ...] = ()


@dataclass(frozen=True)
class Run:
    """One run of one study."""

    study: str
    transfer: str
    transfer_date: date | None
    folder: Path
    time: datetime
    """UTC."""
    results: list[Result]
    datasets: list[DatasetInfo]
    verdict: Verdict
    gaps: tuple[str, ...] = ()
    """Why this is not a full run. Empty if it is one."""
    notices: tuple[str, ...] = ()
    """What a reader should know about the scope of the run."""
    evidence: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each kind of file, the SHA-256 by path from the study folder."""
    baseline: str | None = None
    """The recorded transfer that statuses refer to."""
    trend: list[TrendPoint] = field(default_factory=list)
    """The earlier transfers on record, then this run."""

    def count(self, status: str) -> int:
        """The number of findings with a status."""
        return sum(result.count(status) for result in self.results)

    @property
    def open_count(self) -> int:
        return sum(result.open_count for result in self.results)
