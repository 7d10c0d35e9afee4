"""The comparison of two transfers: what the transfer checks give back, over all the datasets."""

from collections.abc import Iterator

import pandas as pd

from pytest_clinicaldata.catalogue import transfer_changes as checks
from pytest_clinicaldata.catalogue import transfer_losses as losses
from pytest_clinicaldata.compare.deliveries import transfer_name
from pytest_clinicaldata.compare.structure import side_by_side
from pytest_clinicaldata.compare.transfer_pair import (
    all_names,
    common_names,
    delivered_names,
    earlier_transfer,
    either_version,
)
from pytest_clinicaldata.engine.selection import tune
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.model import Findings, Listing
from pytest_clinicaldata.model.findings import combine
from pytest_clinicaldata.model.tuned import Tuned
from pytest_clinicaldata.phrases import counted, some
from pytest_clinicaldata.reports.comparisons.sections import (
    Report,
    Section,
    report_lines,
    section_lines,
)
from pytest_clinicaldata.reports.wording import visible
from pytest_clinicaldata.study import Study

_FINDINGS = {
    losses.lost_dataset_or_variable: "Lost datasets and variables",
    losses.lost_subject: "Lost subjects",
    losses.lost_serious_event: "Lost serious events and deaths",
    checks.changed_type: "Changed types",
    checks.record_count: "Drops and leaps in records",
    checks.changed_variable: "Changed variables",
    checks.changed_pairing: "Changed pairings",
    checks.key_no_longer_unique: "Keys no longer unique",
    losses.changed_milestone: "Changed facts of subjects",
}
_LISTINGS = {
    checks.record_count: "Record counts",
    checks.changed_variable: "Added and empty variables",
    checks.changed_pairing: "Combinations",
    checks.frequencies: "Frequencies",
    checks.statistics: "Statistics",
}
_VARIABLES = "Variables of "
_RESULTS = {"error": "fails", "warning": "warns", "info": "lists"}


def transfer_report(study: Study, parameters: dict[str, object]) -> Report:
    """Compare a study with ``study.previous``. ``parameters`` win over those in study.toml."""
    chosen = [tune(check, study) for check in _FINDINGS | _LISTINGS]
    errors: dict[tuple[str, str], None] = {}
    sections = [
        section
        for each in chosen
        if each.enabled
        for section in _sections(each, study, parameters, errors)
    ]
    sections.sort(key=lambda section: section.result == "lists")
    sections += _variable_sheets(study, errors)
    if errors:
        table = pd.DataFrame(list(errors), columns=["Dataset", "Why"])
        sections.insert(0, Section("Not compared", table, result="error"))

    earlier = earlier_transfer(study)
    facts = {
        "Earlier transfer": f"{transfer_name(earlier)} ({_datasets(earlier)})",
        "This transfer": f"{transfer_name(study)} ({_datasets(study)})",
    }
    assert losses.lost_subject.scope.targets is not None
    if unnamed := sorted({*common_names(study)} - {*losses.lost_subject.scope.targets(study)}):
        facts["No subject variable in"] = some(unnamed)
    if off := [_FINDINGS.get(t.check) or _LISTINGS[t.check] for t in chosen if not t.enabled]:
        facts["Switched off"] = ", ".join(off)
    subject = f"Study {study.id}: {transfer_name(earlier)} against {transfer_name(study)}"
    return Report(f"Transfer comparison: {study.id}", facts, sections, subject=subject)


def _variable_sheets(study: Study, errors: dict[tuple[str, str], None]) -> Iterator[Section]:
    for name in all_names(study):
        try:
            table = side_by_side(either_version(name, study))
        except ClinicalDataError as error:
            errors[name, str(error)] = None
        else:
            result = "changed" if (table["Status"] != "").any() else "lists"
            yield Section(f"{_VARIABLES}{name}", table, result, shaded_by="Status")


def _datasets(study: Study) -> str:
    return counted(len(delivered_names(study)), "dataset")


def _sections(
    tuned: Tuned, study: Study, given: dict[str, object], errors: dict[tuple[str, str], None]
) -> Iterator[Section]:
    check = tuned.check
    parameters = {**tuned.parameters, **{k: v for k, v in given.items() if k in check.parameters}}
    findings, listings = {}, {}
    assert check.scope.targets is not None
    for name in check.scope.targets(study):
        try:
            parts = check.evaluate(name, study, parameters)
        except ClinicalDataError as error:
            errors[name, str(error)] = None
            continue
        found = combine([part for part in parts if isinstance(part, Findings)])
        if len(found):
            values = found.values.drop(columns=["Dataset", losses.SEEN], errors="ignore")
            if found.table["subject"].notna().any():
                values.insert(0, "Subject", found.table["subject"])
            findings[name] = values.assign(Finding=found.table["message"])
        for part in parts:
            if isinstance(part, Listing):
                listings[name] = part.table
    if check in _FINDINGS:
        yield Section(_FINDINGS[check], _stack(findings), result=_RESULTS[tuned.severity])
    if check in _LISTINGS:
        table = _stack(listings)
        if check is checks.frequencies:
            one_side = table[table["Seen"].str.endswith("only")] if len(table) else table
            yield Section("Values on one side only", one_side, "lists", shaded_by="Seen")
        shaded_by = next((name for name in ("Seen", "Status") if name in table), "")
        yield Section(_LISTINGS[check], table, "lists", shaded_by)


def _stack(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    tables = {name: table for name, table in tables.items() if len(table)}
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, names=["Dataset"]).reset_index("Dataset")
    return table[sorted(table.columns, key=lambda name: name == "Finding")]


def summary_lines(report: Report, rows: int, width: int | None) -> Iterator[str]:
    """The record counts, the first few findings of each kind, and the size of each listing."""
    yield from report_lines(Report(report.title, report.facts))
    counts = _LISTINGS[checks.record_count]
    for section in (section for section in report.sections if section.title == counts):
        yield ""
        yield from section_lines(section, None, width)
    yield ""
    for section in report.sections:
        if section.title == counts or section.title.startswith(_VARIABLES):
            continue
        count = len(section.table)
        yield f"{section.result if count else '':6}{section.heading}"
        if count and section.result != "lists":
            shown = section.table.iloc[:rows, [0, -1]].itertuples(index=False)
            yield from (visible(f"        {dataset}: {sentence}") for dataset, sentence in shown)
            if count > rows:
                yield f"        and {count - rows:,} more"
