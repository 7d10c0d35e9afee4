"""``assert_no_records``: turning the rows of a user's frame into findings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers
from pytest_clinicaldata.checks import Findings, flag, flag_table
from pytest_clinicaldata.checks.findings import literal
from pytest_clinicaldata.checks.result import Result
from pytest_clinicaldata.config.section import Severity
from pytest_clinicaldata.engine.recording import current_recorder
from pytest_clinicaldata.errors import ClinicalDataError, RuleError, suggest
from pytest_clinicaldata.study import Dataset, Study
from pytest_clinicaldata.study.column import as_text
from pytest_clinicaldata.study.dataset import standard_name


def assert_no_records(
    records: "pd.DataFrame | pd.Series[Any]",
    message: str = "Records that should not exist",
    *,
    columns: str | Sequence[str] = (),
    dataset: str | None = None,
    severity: Severity = "error",
    note: str = "",
) -> None:
    """Report each row of ``records`` as a finding, and fail unless all are accepted.

    ``columns`` are the variables at fault; by default, all the frame's. ``dataset`` says where
    the records come from, for a frame that no longer knows, such as the result of a merge.
    """
    __tracebackhide__ = True
    if not isinstance(records, pd.DataFrame | pd.Series):
        raise RuleError(f"assert_no_records takes a pandas frame, not {type(records).__name__}.")
    if severity not in get_args(Severity):
        raise RuleError(f'No severity "{severity}".{suggest(severity, get_args(Severity))}')
    recorder = current_recorder()
    frame = pd.DataFrame(records).rename(columns=str)
    named = [columns] if isinstance(columns, str) else list(columns)
    for name in set(named) - set(frame.columns):
        raise RuleError(f"The frame has no variable {name}.{suggest(name, frame.columns)}")
    source = _source(recorder.study, dataset or records.attrs.get("dataset"), frame)
    result = Result(
        "",
        "" if source is None else source.name,
        message,
        severity=severity,
        variables=tuple(named),
        note=note,
        records=0 if source is None else len(source),
    )
    recorder.report(result, [_findings(frame, source, literal(message), named)])


def _source(study: Study, name: str | None, frame: pd.DataFrame) -> Dataset | None:
    """The named dataset, or else the one whose own variables the frame has most of."""
    if name is not None:
        return study.dataset(name)
    shared: dict[str, int] = {}
    for each in study:
        with suppress(ClinicalDataError):
            shared[each] = len(study.variables(each) & {*frame.columns.str.upper()})
    best = [each for each, count in shared.items() if count and count == max(shared.values())]
    return study.dataset(best[0]) if len(best) == 1 else None


def _findings(
    frame: pd.DataFrame, source: Dataset | None, message: str, named: list[str]
) -> Findings:
    at = None if source is None else _locate(frame, source)
    sequence = standard_name("--SEQ", "" if source is None else source.domain)
    if source is None or at is None:
        table = frame.reset_index(drop=not any(frame.index.names))
        about = named or [name for name in table if name.upper() != sequence]
        subject = {"subject": table["USUBJID"]} if "USUBJID" in table else {}
        return flag_table(table.assign(**subject), message, about=about)

    mask = np.zeros(len(source), dtype=bool)
    mask[at] = True
    row_of = np.zeros(len(source), dtype=np.intp)
    row_of[at] = np.arange(len(at))
    computed = {
        name: as_text(frame[name])[row_of] if len(at) else ""
        for name in (named or frame.columns)
        if name not in source
    }
    whole = not named and len(source.existing(*frame.columns)) == len(source.names)
    if not whole:
        about = named or list(frame.columns)
        return flag(source, mask, message, about=about, against=computed)
    # Nothing says which values are at fault, so the id rests on what the record is about, and an
    # acceptance ends when any of its values changes.
    found = flag(source, mask, message, show=source.names, context=computed)
    return replace(found, table=found.table.assign(evidence=found.table["record"]))


def _locate(frame: pd.DataFrame, source: Dataset) -> Integers | None:
    """Each row's position in the dataset. The index is believed only if the values agree."""
    shared = source.existing(*frame.columns)
    if not shared or any(frame.index.names) or frame.columns.has_duplicates:
        return None
    if frame.empty:
        return np.empty(0, dtype=np.intp)
    # A variable that the test has rewritten, such as a parsed date, says nothing about the source.
    both = [arrays.concatenate([source[name].key, as_text(frame[name])]) for name in shared]
    size = len(source)
    kept = [text for text in both if np.isin(text.codes[size:], text.codes[:size]).all()]
    if not kept:
        return None
    group = arrays.groups(*kept)
    of_source, of_frame = group[:size], group[size:]
    counts = np.bincount(of_source, minlength=group.max() + 1)[of_frame]
    if (counts == 1).all():
        at = arrays.first_of_each(group)[of_frame]
    elif frame.index.dtype.kind == "i" and frame.index.isin(range(size)).all():
        at = frame.index.to_numpy()
        if (of_source[at] != of_frame).any():
            return None
    else:
        return None
    return at if len(np.unique(at)) == len(at) else None
