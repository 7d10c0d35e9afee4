"""The trial as an EDC system exports it: its own names, codes and split dates."""

import re
from collections.abc import Callable, Iterator
from datetime import date

from example_study.synthetic.defects import MARK
from example_study.synthetic.logistics import TABLES
from example_study.synthetic.trial import RACES, Record, Trial

_PARTS = ("DATYY", "DATMO", "DATDD", "TIMHR", "TIMMI")
_SEVERITY = {"MILD": 1, "MODERATE": 2, "SEVERE": 3, "": ""}


def _parts(prefix: str, iso: str, count: int = 3) -> Record:
    """One variable for each part of a date, with -99 for an unknown part."""
    known = [int(part) for part in re.findall(r"\d+", iso)]
    values = [*known, *[-99] * 5] if known else [""] * 5
    return {prefix + part: value for part, value in zip(_PARTS[:count], values, strict=False)}


def _spelled(iso: str) -> str:
    return date.fromisoformat(iso).strftime("%d%b%Y").upper() if iso else ""


def _demographics(r: Record) -> Record:
    ticked = r["RACE"] if isinstance(r["RACE"], tuple) else (r["RACE"],)
    return {
        "SITE": r["SITEID"],
        "BRTHDAT": _spelled(r["BRTHDTC"]),
        "ICDAT": _spelled(r["RFICDTC"]),
        "GENDER": {"M": 1, "F": 2}[r["SEX"]],
        **{f"RACE_{race.split()[0]}": int(race in ticked) for race in RACES},
        "TRTGRP": r["ARMCD"],
        "DIED": r["DTHFL"],
        "DTHDAT": r["DTHDTC"],
    }


def _renamed(date_parts: dict[str, tuple[str, int]], **names: str) -> Callable[[Record], Record]:
    def form(r: Record) -> Record:
        row = {raw: r[standard] for raw, standard in names.items()}
        for prefix, (standard, count) in date_parts.items():
            row |= _parts(prefix, r[standard], count)
        return row

    return form


def _severity(r: Record) -> Record:
    serious = {"Y": 1, "N": 0}[r["AESER"]]
    graded = {"AENO": r["AESPID"], "GROUPNO": r["AEGRPID"], "INTENS": _SEVERITY[r["AESEV"]]}
    return graded | {"SERIOUS": serious, "RELATED": r["AEREL"], "ACTION": r["AEACN"]}


def _haematology(r: Record) -> Record:
    values = {"HEHGB": r["LBORRES"], "HEHGBL": r["LBORNRLO"], "HEHGBH": r["LBORNRHI"]}
    return {"FOLDER": r["VISIT"], **values, "HEHGBF": r["LBNRIND"][0]}


_LABORATORY = {"TESTCD": "LBTESTCD", "TEST": "LBTEST", "RESULT": "LBORRES", "UNIT": "LBORRESU"}
_LABORATORY |= {"LOW": "LBORNRLO", "HIGH": "LBORNRHI", "FLAG": "LBNRIND", "SIRESULT": "LBSTRESN"}
_LABORATORY |= {"SIUNIT": "LBSTRESU", "COLLDAT": "LBDTC"}
_FORMS: dict[str, tuple[str, Callable[[Record], Record]]] = {
    "ae3001a": (
        "AE",
        _renamed(
            {"AEST": ("AESTDTC", 5), "AEEN": ("AEENDTC", 3)},
            AENO="AESPID",
            VERBATIM="AETERM",
            PT="AEDECOD",
            SOC="AEBODSYS",
            OUTCOME="AEOUT",
        ),
    ),
    "ae3001b": ("AE", _severity),
    "cm1001": ("CM", _renamed({"CMST": ("CMSTDTC", 3)}, MEDNAME="CMTRT", MEDCODED="CMDECOD")),
    "da1001": ("DA", _renamed({"DA": ("DADTC", 3)}, FOLDER="VISIT", KITNO="DAREFID")),
    "dm1001": ("DM", _demographics),
    "ds1001": (
        "DS",
        _renamed(
            {"DSST": ("DSSTDTC", 3)},
            CATEGORY="DSCAT",
            PART="DSSCAT",
            STATUS="DSDECOD",
            REASON="DSTERM",
        ),
    ),
    "dv1001": ("DV", _renamed({"DVST": ("DVSTDTC", 3)}, DEVIATION="DVTERM")),
    "ec1001": (
        "EX",
        _renamed({"ECST": ("EXSTDTC", 5)}, FOLDER="VISIT", DRUG="EXTRT", DOSEMG="EXDOSE"),
    ),
    "hematol": ("HE", _haematology),
    "lb1001": ("LB", _renamed({}, FOLDER="VISIT", **_LABORATORY)),
    "mh1001": ("MH", _renamed({"MHST": ("MHSTDTC", 3)}, CONDITION="MHTERM", PT="MHDECOD")),
    "sv1001": ("SV", _renamed({"VIS": ("SVSTDTC", 3)}, FOLDER="VISIT")),
}


def with_local_haematology(trial: Trial) -> Trial:
    """Move haemoglobin from the central laboratory to a form that belongs to no domain."""
    local = [record for record in trial["LB"] if record["LBTESTCD"] == "HGB"]
    return trial | {"HE": local, "LB": [r for r in trial["LB"] if r["LBTESTCD"] != "HGB"]}


def export(trial: Trial) -> Iterator[tuple[str, list[Record]]]:
    """Each raw dataset's name and rows. A row keeps the marks of the defects planted in it."""
    for name, (domain, form) in _FORMS.items():
        yield (
            name,
            [{"SUBJID": r["USUBJID"], **form(r), MARK: r.get(MARK, ())} for r in trial[domain]],
        )
    for table, name in TABLES.items():
        yield name, [record | {MARK: record.get(MARK, ())} for record in trial[table]]
    visits: dict[tuple[str, str], Record] = {}
    for r in trial["VS"]:
        blank = {"SUBJID": r["USUBJID"], "FOLDER": r["VISIT"], "VSDAT": _spelled(r["VSDTC"])}
        blank |= dict.fromkeys(("SYSBP", "DIABP", "WEIGHT", "HEIGHT"), "") | {MARK: []}
        row = visits.setdefault((r["USUBJID"], r["VISIT"]), blank)
        row[r["VSTESTCD"]] = r["VSORRES"]
        row[MARK] += r.get(MARK, ())
    yield "vs1001", list(visits.values())
