"""The common measurements: their CDISC codes, their names, and what most results are."""

from functools import lru_cache

from pytest_clinicaldata.drafting.evidence.ranking import Wanted
from pytest_clinicaldata.drafting.evidence.values import number
from pytest_clinicaldata.drafting.words import says, words_of

_BESIDE = "result value orres measured level"
_VITAL = f"{_BESIDE} body blood pressure rate mmhg bpm kg lb cm supine sitting standing"
_SAMPLED = f"{_BESIDE} serum plasma blood total count fasting"


def _vital(code: str, cues: str, *usual: tuple[float, float]) -> Wanted:
    return Wanted(code, cues, number(*usual), f"{_VITAL} bp c f")


VITAL_SIGNS = (
    _vital("SYSBP", "systolic, systolic blood pressure", (70, 220)),
    _vital("DIABP", "diastolic, diastolic blood pressure", (35, 130)),
    _vital("PULSE", "pulse", (35, 180)),
    _vital("HR", "heart rate", (35, 180)),
    _vital("RESP", "respiration, respiratory rate, breaths", (6, 60)),
    _vital("TEMP", "temperature, temp", (30, 43), (86, 110)),
    _vital("HEIGHT", "height, ht, stature", (0.4, 2.3), (15, 230)),
    _vital("WEIGHT", "weight", (0.5, 500)),
    _vital("BMI", "body mass index", (10, 70)),
    _vital("OXYSAT", "oxygen saturation, spo, o sat", (60, 100)),
)
LABORATORY = tuple(
    Wanted(code, cues, number(), _SAMPLED)
    for code, cues in {
        "ALB": "albumin",
        "ALP": "alkaline phosphatase",
        "ALT": "alanine aminotransferase, alanine transaminase, sgpt, alat",
        "AST": "aspartate aminotransferase, aspartate transaminase, sgot, asat",
        "BILI": "bilirubin",
        "BUN": "blood urea nitrogen",
        "CA": "calcium",
        "CHOL": "cholesterol",
        "CK": "creatine kinase",
        "CL": "chloride",
        "CREAT": "creatinine",
        "CRP": "c reactive protein",
        "GGT": "gamma glutamyl transferase",
        "GLUC": "glucose",
        "HBA1C": "hemoglobin a c, haemoglobin a c",
        "HCT": "hematocrit, haematocrit",
        "HGB": "hemoglobin, haemoglobin, hb",
        "K": "potassium",
        "LDH": "lactate dehydrogenase",
        "LYM": "lymphocytes",
        "NEUT": "neutrophils",
        "PHOS": "phosphate",
        "PLAT": "platelets",
        "PREALB": "prealbumin",
        "PROT": "protein",
        "RBC": "erythrocytes, red blood cells",
        "SODIUM": "sodium, na",
        "TRIG": "triglycerides",
        "TSH": "thyrotropin, thyroid stimulating hormone",
        "URATE": "urate, uric acid",
        "WBC": "leukocytes, white blood cells",
    }.items()
)
KNOWN = {"VS": VITAL_SIGNS, "LB": LABORATORY}


@lru_cache(maxsize=1024)
def code_of(name: str, domain: str) -> str:
    """The code of the test that a name in a column of tests stands for, or empty text."""
    scores = {
        each.name: 2 * (name.upper() == each.name)
        + says(words_of(name), each.cues, each.words_aside)
        for each in KNOWN[domain]
    }
    code = max(scores, key=scores.__getitem__)
    return code if scores[code] > 0.6 else ""
