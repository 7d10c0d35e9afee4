"""One subject's findings, and the records to draw."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.dosing import dosing_domain
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.tables.column import as_text
from pytest_clinicaldata.tables.dataset import Dataset

LANES = (
    "Visits",
    "Doses",
    "Adverse events",
    "Medications",
    "Disposition",
    "Other records with findings",
)
_LABELS = {
    "SV": ("Visits", ["VISIT|VISITNUM"]),
    "EX": ("Doses", ["--TRT", "--DOSE|--DOSTXT", "--DOSU"]),
    "AE": ("Adverse events", ["--TERM|--DECOD"]),
    "CM": ("Medications", ["--TRT|--DECOD"]),
    "DS": ("Disposition", ["--DECOD|--TERM"]),
}
"""For a domain, its lane and the variables that name a record."""
_MILESTONES = {"RFICDTC": "Informed consent (DM)", "DTHDTC": "Death (DM)"}


@dataclass(frozen=True)
class Entry:
    """One record on the timeline."""

    lane: str
    label: str
    start: str
    end: str = ""
    ongoing: bool = False
    causes: tuple[int, ...] = ()
    """The numbers, on the page, of the causes that it has findings of."""


def findings_of(run: Run, subject: str) -> pd.DataFrame:
    """With the ``number`` of each one's cause on the page, the most important being 1."""
    parts = []
    for result in (result for result in run.results if len(result.findings)):
        at = np.flatnonzero(arrays.where(as_text(result.findings["subject"]), subject.__eq__))
        if len(at):
            own = replace(result, findings=result.findings.iloc[at], values=result.values.iloc[at])
            part = own.findings.assign(check=result.check, dataset=result.dataset)
            parts.append(part.assign(rank=part["cause_id"].cat.codes, values=own.values_text()))
    if not parts:
        return pd.DataFrame(columns=["number", "rank", "dataset", "file", "row", "status"])
    findings = pd.concat(parts, ignore_index=True).sort_values("rank", kind="stable")
    return findings.assign(number=pd.factorize(findings["rank"])[0] + 1)


def own_records(study: Study, subject: str) -> Iterator[Dataset]:
    """The subject's part of each dataset. One that cannot be read is some test's error."""
    for name in study:
        with suppress(ClinicalDataError):
            dataset = study.dataset(name)
            if (own := dataset.of_subjects([subject])).any():
                yield dataset.take(own)


def entries_of(study: Study, datasets: list[Dataset], findings: pd.DataFrame) -> list[Entry]:
    marks: dict[tuple[str, str, int], set[int]] = {}
    for *place, number in findings[["dataset", "file", "row", "number"]].itertuples(index=False):
        marks.setdefault(tuple(place), set()).add(number)
    entries = [entry for dataset in datasets for entry in _entries(dataset, study, marks)]
    if not any(entry.lane == "Visits" for entry in entries):
        entries += _visits_of_assessments(datasets)
    return entries


def _texts(dataset: Dataset, names: str) -> list[str]:
    """For each record, the first of these variables that it has a value of."""
    columns = [arrays.filled(dataset.get(name).text, "").tolist() for name in names.split("|")]
    return [next(filter(None, values), "") for values in zip(*columns, strict=True)]


def _entries(
    dataset: Dataset, study: Study, marks: dict[tuple[str, str, int], set[int]]
) -> Iterator[Entry]:
    domain = dataset.domain
    if domain == "DM":
        for name, label in _MILESTONES.items():
            yield from (Entry("Disposition", label, day) for day in _texts(dataset, name) if day)
        return
    kind = "EX" if domain == dosing_domain(study) else "" if domain == "EX" else domain
    lane, parts = _LABELS.get(kind, (LANES[-1], ["VISIT"]))
    labels = [
        " ".join(filter(None, w)) for w in zip(*(_texts(dataset, p) for p in parts), strict=True)
    ]
    files = [""] * len(dataset) if dataset.files is None else dataset.files.tolist()
    # The date on which a log's line was collected is not when the event began.
    starts = _texts(dataset, "--STDTC" if kind in ("AE", "CM") else "--STDTC|--DTC")
    ends, happened = _texts(dataset, "--ENDTC"), took_place(dataset)
    serious = dataset.get("--SER").among("Y")
    severities = [f"grade {s}" if s.isdecimal() else s for s in _texts(dataset, "--SEV|--TOXGR")]
    for at, label in enumerate(labels):
        causes = tuple(sorted(marks.get((dataset.name, files[at], int(dataset.rows[at])), ())))
        if causes or (kind in _LABELS and happened[at]):
            name = (label or dataset.name) if kind in _LABELS else f"{dataset.name} {label}".strip()
            ongoing = kind in ("AE", "CM") and bool(dataset.existing("--ENDTC")) and not ends[at]
            notes = (severities[at].lower() * (kind == "AE"), "serious" * int(serious[at]))
            name = ", ".join(filter(None, (name, *notes, "" if happened[at] else "not done")))
            yield Entry(lane, name, starts[at], ends[at], ongoing, causes)


def _visits_of_assessments(datasets: list[Dataset]) -> list[Entry]:
    """With no SV, a visit is on the day of its first assessment."""
    first: dict[str, str] = {}
    for dataset in datasets:
        for visit, day in zip(_texts(dataset, "VISIT"), _texts(dataset, "--DTC"), strict=True):
            if visit and day:
                first[visit] = min(first.get(visit, day), day)
    return [Entry("Visits", visit, day) for visit, day in first.items()]
