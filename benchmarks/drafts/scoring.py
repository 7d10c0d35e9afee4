"""Scoring a draft by the values that it gives, so any mapping that is right counts."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

import pandas as pd

from benchmarks.drafts.exports import Export
from benchmarks.drafts.pilot import ANALYTES, VISITS, VITALS
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.study import Study

Verdict = Literal["right", "omitted", "wrong"]

_VARIABLES = {
    "DM": "BRTHDTC AGE SEX RACE ARM RFICDTC DTHDTC",
    "AE": "AETERM AEDECOD AEBODSYS AESTDTC AEENDTC AESEV AESER AEOUT AEREL",
    "CM": "CMTRT CMDECOD CMSTDTC CMENDTC",
    "MH": "MHTERM MHDECOD MHSTDTC",
    "EX": "EXTRT EXDOSE EXDOSU EXSTDTC EXENDTC",
    "DS": "DSDECOD DSSTDTC",
    "SV": "SVSTDTC",
    "VS": "VSDTC",
    "LB": "LBDTC LBORRESU LBORNRLO LBORNRHI",
}
_NEARLY_ALL = 0.98


def score(folder: Path, export: Export) -> dict[str, Verdict]:
    """A verdict on each plain fact about an export whose study.toml is drafted."""
    study = Study(folder)
    frames = {domain: _records(study, domain) for domain in _VARIABLES}
    verdicts: dict[str, Verdict] = {}
    for domain, frame in frames.items():
        truth = _with_results(export.truth[domain.lower()], domain, export)
        frame = _with_results(frame, domain, export)
        subjects = frame.get("USUBJID", ())
        # It is this domain, it has the right subject, and it has no deleted or foreign record.
        verdicts[f"{domain} records"] = _same(subjects, truth.USUBJID.str[3:], exactly=True)
        for name in _VARIABLES[domain].split():
            verdicts[name] = _same(frame.get(name, ()), truth[name])
        verdicts |= _tests(domain, frame, truth)
    if export.blanks:
        mapped = [
            f[n] for d, f in frames.items() for n in (*_VARIABLES[d].split(), f"{d}ORRES") if n in f
        ]
        left = any(_plain(values).keys() & export.blanks for values in mapped)
        verdicts["missing values"] = "omitted" if left or not mapped else "right"
    verdicts["order of visits"] = _order(frames["VS"], export)
    return verdicts


def _records(study: Study, domain: str) -> pd.DataFrame:
    frames = []
    for name in study.names_in(domain, *(["EC"] if domain == "EX" else [])):
        with suppress(ClinicalDataError):
            frame = study[name].rename(columns=lambda c: re.sub("^EC", "EX", c.upper()))
            frames.append(frame.loc[:, ~frame.columns.duplicated(keep="last")])
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _with_results(frame: pd.DataFrame, domain: str, export: Export) -> pd.DataFrame:
    results = frame.get(f"{domain}ORRES")
    return frame if results is None else frame[results.notna() & ~results.isin(export.blanks)]


def _plain(values: Iterable[object]) -> Counter[str]:
    texts = (f"{v:g}" if isinstance(v, float) else str(v) for v in values if pd.notna(v))
    return Counter(re.sub(r"(?<=\d)\.0+$", "", text).upper() for text in texts)


def _same(found: Iterable[object], wanted: Iterable[object], exactly: bool = False) -> Verdict:
    """Deleted records and codes for missing are facts of their own, so add no fault here."""
    have, want = _plain(found), _plain(wanted)
    if not have:
        return "omitted" if want else "right"
    agreed = (have & want).total()
    most = max(have.total(), want.total()) if exactly else want.total()
    return "right" if agreed >= _NEARLY_ALL * most else "wrong"


def _tests(domain: str, frame: pd.DataFrame, truth: pd.DataFrame) -> Iterator[tuple[str, Verdict]]:
    """Each test has its results, under its standard code or, in a laboratory, its full name."""
    code, result = f"{domain}TESTCD", f"{domain}ORRES"
    for test in {"VS": VITALS, "LB": ANALYTES}.get(domain, ()):
        own = truth[truth[code] == test]
        names = {test, *(own.LBTEST.str.upper() if domain == "LB" else ())}
        found = (
            frame[result][frame[code].str.upper().isin(names)] if {code, result} <= {*frame} else ()
        )
        yield test, _same(found, own[result])


def _order(frame: pd.DataFrame, export: Export) -> Verdict:
    if not {"VISITNUM", "VISIT"} <= {*frame}:
        return "omitted"
    found = frame.dropna(subset="VISITNUM").groupby("VISITNUM").VISIT.first().str.upper().tolist()
    planned = [[name.upper(), f"E{at:02}"] for at, name in enumerate(export.visits)]
    agrees = len(found) == len(VISITS) and all(a in b for a, b in zip(found, planned, strict=True))
    return "right" if agrees else "wrong"
