"""A study's own rules, applied to each entry of a form that was keyed twice."""

from dataclasses import replace
from fnmatch import filter as matching
from functools import partial

import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.compare.double_entry import ENTRIES, read_entry
from pytest_clinicaldata.compare.entry_checks import entry_forms, entry_settings, read_options
from pytest_clinicaldata.errors import ClinicalDataError, RuleError
from pytest_clinicaldata.model import Check, Findings, Listing, Note
from pytest_clinicaldata.model.declaration import Part
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset


def on_entries(check: Check, study: Study) -> Check:
    """A rule that names forms, and no dataset, as tests such as exam.first and exam.second."""
    patterns = check.scope.datasets
    if not study.config.double_entry or check.scope.targets:
        return check
    if any(study.names_like(each) or study.names_in(each.upper()) for each in patterns):
        return check
    forms = entry_forms(study)
    named = [matching(forms, pattern.lower()) for pattern in patterns]
    if not all(named):
        return check
    names = [
        f"{name}.{entry}"
        for name in sorted({name for found in named for name in found})
        for entry in ENTRIES
        if entry not in forms[name].lacking
    ]
    if entry_settings(study).blind:
        check = replace(check, logic=partial(_blindly, check))
    return check.placed(targets=lambda _: names, dataset_of=_entry)


def _entry(study: Study, target: str) -> Dataset:
    """With the form's id as the subject, by which a finding is placed and keeps its own id."""
    name, _, entry = target.rpartition(".")
    settings = entry_settings(study)
    dataset = read_entry(entry_forms(study)[name], entry, read_options(settings, name))
    key = settings.of(name).on
    dataset = replace(dataset, name=target, keys=key)
    if not key or "USUBJID" in dataset:
        return dataset
    return replace(dataset, mapped={"USUBJID": replace(dataset[key[0]], name="USUBJID")})


def _blindly(check: Check, dataset: Dataset, study: Study) -> list[Part]:
    try:
        return [_without_values(part, check) for part in check.evaluate(dataset, study)]
    except ClinicalDataError:
        # The cause may quote a value.
        raise RuleError("it cannot be applied. Run without blind to see why.") from None


def _without_values(part: Part, check: Check) -> Part:
    if isinstance(part, Note):
        return replace(part, text="")
    if isinstance(part, Listing):
        return Note("A blind run lists no values.")
    assert isinstance(part, Findings)
    names = " and ".join(sorted(part.at_fault)) or "the record"
    message = arrays.constant(f"Enter {names} again: it breaks rule {check.code}.", len(part))
    table = part.table.assign(message=message)
    return replace(part, table=table, values=pd.DataFrame(index=table.index))
