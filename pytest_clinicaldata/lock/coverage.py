"""What the tests of a run examined, and what they did not."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.engine.plan import Planned
from pytest_clinicaldata.lock.hidden import constants, filtered_out, other_subjects
from pytest_clinicaldata.lock.run import Coverage, DatasetInfo
from pytest_clinicaldata.model.declaration import BUILT_IN
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.study import Study

# A check may have a use for every variable of a dataset that has no more than this.
_FEW_VARIABLES = 8


@dataclass
class Readings:
    """The delivered variables that the tests read, by dataset."""

    _built_in: dict[str, set[frozenset[str]]] = field(default_factory=dict)
    """For each test on its own, so that those which only sweep can be told."""
    _own: dict[str, set[str]] = field(default_factory=dict)

    def add(self, results: Sequence[Result], reads: Mapping[str, Iterable[str]]) -> None:
        """Take in one test. A listing judges nothing, nor does a comparison with the past."""
        judging = [
            r for r in results if (r.looked or r.outcome == "failed") and r.severity != "info"
        ]
        for dataset, variables in reads.items() if judging else ():
            if judging[0].source != BUILT_IN:
                self._own.setdefault(dataset, set()).update(variables)
            elif not judging[0].check.startswith("TC"):
                self._built_in.setdefault(dataset, set()).add(frozenset(variables))

    def by_own_checks(self, dataset: str) -> bool:
        return dataset in self._own

    def unread(self, info: DatasetInfo) -> tuple[str, ...]:
        """A search for duplicates reads every variable, and says nothing of any one of them."""
        read = set(self._own.get(info.name, ()))
        for variables in self._built_in.get(info.name, ()):
            if len(info.variables) <= _FEW_VARIABLES or not variables.issuperset(info.variables):
                read |= variables
        return tuple(name for name in info.variables if name not in read)


def unexamined(
    study: Study, info: DatasetInfo, readings: Readings | None, plan: Sequence[Planned], lock: bool
) -> dict[str, str]:
    """What a dataset lacks, each with a sentence. There are no ``readings`` of a part of a run."""
    hidden: dict[str, str] = {}
    if not (info.error or study.entry(info.name).settings.unchecked.strip()):
        hidden.update(constants(study, info.name))
        # These read the dataset again, which other runs should not wait for.
        if lock and readings is not None:
            hidden.update(filtered_out(study, info.name) if info.filtered else ())
            hidden.update(other_subjects(study, info.name))
    cure = (
        f'Correct that, or state unchecked = "REASON" under [datasets.{info.name}] in {FILE_NAME}.'
    )
    cured = {what: f"{sentence} {cure}" for what, sentence in hidden.items()}
    return _lacking(study, info, readings, plan) | cured


def _lacking(
    study: Study, info: DatasetInfo, readings: Readings | None, plan: Sequence[Planned]
) -> dict[str, str]:
    settings = study.entry(info.name).settings
    table = f"[datasets.{info.name}] in {FILE_NAME}"
    if info.records == 0:
        left = f" Its filter removed all {info.filtered:,}." if info.filtered else ""
        cure = "Correct the filter" if info.filtered else "Ask for them"
        sentence = f'{info.name} has no records.{left} {cure}, or state empty = "REASON" under '
        return {} if settings.empty.strip() else {"records": f"{sentence}{table}."}
    if info.error or settings.unchecked.strip():
        return {}
    excuse = f'or state unchecked = "REASON" under {table}.'
    built_in = study.config.study.builtin_checks
    if built_in and info.domain:
        cure = f"Ask for it or map it, {excuse}"
        return {role: f"{sentence} {cure}" for role, sentence in info.lacking_core.items()}
    if readings is None or readings.by_own_checks(info.name):
        return {}
    if not built_in:
        # Whoever switched its checks off with a reason has said why it is not examined.
        if any(p.dataset == info.name and p.outcome == "disabled" and p.tuned.reason for p in plan):
            return {}
        return {"checks": f"No check read {info.name}. Write a rule for it, {excuse}"}
    if settings.role or info.name == (study.protocol.randomization_dataset or "").lower():
        return {}
    return {
        "checks": f"{info.name} has no domain, and none of the study's own checks read it. "
        f"Map it, write a rule for it, {excuse}"
    }


def coverage_of(
    study: Study,
    info: DatasetInfo,
    results: Sequence[Result],
    readings: Readings | None,
    faults: Mapping[str, str],
) -> Coverage:
    """One row of the coverage table."""
    settings = study.entry(info.name).settings
    own = [result for result in results if result.dataset == info.name]
    judging = [r for r in own if r.severity != "info" and r.check != "GE000"]
    judged = sum(result.judged for result in judging if result.looked)
    in_scope = judged + sum(result.undecided for result in judging)
    return Coverage(
        info.name,
        info.domain or settings.role or "",
        info.records,
        0.0 if "checks" in faults else judged / in_scope if in_scope else None,
        tests=sum(result.looked for result in own),
        skipped=sum(result.outcome in ("skipped", "error") for result in own),
        unread_variables=readings.unread(info) if readings and info.records else (),
        reason=(settings.empty if info.records == 0 else settings.unchecked).strip(),
        fault=" ".join(faults.values()),
    )
