"""A sample of the pilot study as plain forms, before any vendor has named or coded it."""

from functools import cache
from random import Random

import pandas as pd

from benchmarks.pilot import pilot_dataset

VITALS = ("SYSBP", "DIABP", "PULSE", "TEMP", "WEIGHT", "HEIGHT")
ANALYTES = ("ALB", "ALT", "CREAT", "GLUC", "HGB")
FORMS = {
    "context": "USUBJID SITEID VISIT VISITID VISDTC SAVEDTC DELETED RANDNO",
    "dm": "BRTHDTC AGE SEX RACE ARM RFICDTC",
    "ae": "AETERM AEDECOD AEBODSYS AESTDTC AEENDTC AESEV AESER AEOUT AEREL ICUDTC",
    "cm": "CMTRT CMDECOD CMINDC CMDOSE CMDOSU CMROUTE CMSTDTC CMENDTC",
    "mh": "MHTERM MHDECOD MHBODSYS MHSTDTC",
    "ex": "EXTRT EXDOSE EXDOSU EXSTDTC EXENDTC",
    "ds": "DSDECOD DSSTDTC DTHDTC",
    "sv": "SVSTDTC",
    "vs": f"VSDTC VSPOS {' '.join(VITALS)} VSTEST VSORRES VSORRESU",
    "lb": f"LBDTC LBTEST LBORRES LBORRESU LBORNRLO LBORNRHI {' '.join(ANALYTES)}",
    "eot": "DRUG TAKEN",
    "ranges": "LBORRESU LBORNRLO LBORNRHI",
}
"""What each form can have. ICUDTC and the form ``eot`` are there to mislead."""
VISITS = ("SCREENING 1", "BASELINE", "WEEK 2", "WEEK 4", "WEEK 8", "WEEK 12", "WEEK 24")
_SUBJECTS = 60


@cache
def _domain(name: str) -> pd.DataFrame:
    frame = pilot_dataset(name)[0]
    numbers = frame.select_dtypes("number")
    return frame.assign(**{c: numbers[c].map("{:g}".format, na_action="ignore") for c in numbers})


def sample(random: Random) -> dict[str, pd.DataFrame]:
    """Some subjects' records, as text. Findings have one record a test."""
    everyone = _domain("dm")
    dead = everyone.USUBJID[everyone.DTHDTC.notna()]
    subjects = {*random.sample(list(everyone.USUBJID), _SUBJECTS), *dead}
    forms = {name: _domain(name) for name in FORMS if len(name) == 2}
    forms = {name: frame[frame.USUBJID.isin(subjects)] for name, frame in forms.items()}
    for name in ("ex", "sv", "vs", "lb"):
        forms[name] = forms[name][forms[name].VISIT.isin(VISITS)]
    dm, ae, cm, mh, ex, ds, _, vs, lb = forms.values()
    stay = ae.AESTDTC.where([random.random() < 0.08 for _ in range(len(ae))])
    ds = ds[ds.DSCAT == "DISPOSITION EVENT"].merge(dm[["USUBJID", "DTHDTC"]])
    vs = vs[vs.VSTPT.isna() | vs.VSTPT.str.contains("LYING")]
    return forms | {
        "dm": dm.assign(RFICDTC=dm.DMDTC),
        "ae": ae.assign(AETERM=ae.AELLT.str.capitalize(), ICUDTC=stay),
        "cm": cm.drop_duplicates(["USUBJID", "CMTRT"]),
        "mh": mh[mh.MHDECOD.notna()].assign(MHTERM=mh.MHLLT.str.capitalize()),
        "ds": ds,
        "vs": vs.assign(VSPOS="SUPINE").drop_duplicates(["USUBJID", "VISIT", "VSTESTCD"]),
        "lb": lb[lb.LBTESTCD.isin(ANALYTES)]
        .assign(LBDTC=lb.LBDTC.str[:10])
        .drop_duplicates(["USUBJID", "VISIT", "LBTESTCD"]),
        "eot": ex.drop_duplicates("USUBJID")[["USUBJID"]].assign(DRUG="XANOMELINE", TAKEN="Y"),
    }
