"""An invented twelve-week trial with no faults, as SDTM records."""

import random
from collections import defaultdict
from datetime import date, timedelta
from typing import Any

Record = dict[str, Any]
Trial = dict[str, list[Record]]

VISITS = {"SCREENING": -10, "BASELINE": 0, "WEEK 4": 28, "WEEK 8": 56, "WEEK 12": 84}
DOSING_VISITS = ("BASELINE", "WEEK 4", "WEEK 8")
COHORTS = (date(2024, 10, 7), date(2025, 1, 13), date(2025, 4, 14))
COHORT_SIZE = 12
RACES = ("WHITE", "BLACK OR AFRICAN AMERICAN", "ASIAN")
_EVENTS = (
    ("Headache", "Headache", "Nervous system disorders"),
    ("Feeling sick", "Nausea", "Gastrointestinal disorders"),
    ("Skin rash", "Rash", "Skin and subcutaneous tissue disorders"),
    ("Common cold", "Nasopharyngitis", "Infections and infestations"),
    ("Tiredness", "Fatigue", "General disorders and administration site conditions"),
)
_MEDICATIONS = (("Paracetamol", "PARACETAMOL"), ("Ibuprofen", "IBUPROFEN"), ("Vit D", "VITAMIN D"))
_CONDITIONS = (("High blood pressure", "Hypertension"), ("Asthma", "Asthma"), ("Gout", "Gout"))
# Code: name, unit, lowest and highest result, reference range, standard unit and its factor.
_LABORATORY = {
    "HGB": ("Hemoglobin", "g/dL", (11.4, 16.0), (12, 17), "g/L", 10),
    "NA": ("Sodium", "mmol/L", (135.0, 145.0), (135, 145), "mmol/L", 1),
    "ALT": ("Alanine Aminotransferase", "U/L", (12.0, 44.0), (7, 40), "U/L", 1),
}
_VITAL_SIGNS = {
    "SYSBP": ("Systolic Blood Pressure", "mmHg", 108, 142),
    "DIABP": ("Diastolic Blood Pressure", "mmHg", 64, 90),
    "WEIGHT": ("Weight", "kg", 62, 96),
    "HEIGHT": ("Height", "cm", 155, 190),
}


def subject_id(number: int) -> str:
    """Subjects 1, 2 and 3 are 101-001, 102-002 and 103-003."""
    return f"{101 + (number - 1) % 3}-{number:03}"


def clean_trial(seed: int, cohorts: int = len(COHORTS)) -> Trial:
    """Each subject has a generator of their own, so a later transfer only adds records."""
    trial: Trial = defaultdict(list)
    for number in range(1, cohorts * COHORT_SIZE + 1):
        _Subject(trial, number, random.Random(seed * 1000 + number)).enrol()
    return dict(trial)


class _Subject:
    def __init__(self, trial: Trial, number: int, chance: random.Random) -> None:
        self.trial, self.number, self.chance = trial, number, chance
        cohort, place = divmod(number - 1, COHORT_SIZE)
        self.baseline = COHORTS[cohort] + timedelta(days=3 * place)
        self.fails_screening = place == COHORT_SIZE - 1
        self.withdraws = place == COHORT_SIZE - 2
        self.visits = list(VISITS)[: 1 if self.fails_screening else 4 if self.withdraws else 5]
        self.active = number % 2 == 0

    def day(self, offset: int, time: str = "") -> str:
        return f"{self.baseline + timedelta(days=offset)}{time and 'T'}{time}"

    def add(self, domain: str, visit: str | None = None, **values: Any) -> None:
        timing = {"VISITNUM": list(VISITS).index(visit) + 1, "VISIT": visit} if visit else {}
        self.trial[domain].append({"USUBJID": subject_id(self.number), **values, **timing})

    def enrol(self) -> None:
        self.demographics()
        self.disposition()
        for visit in self.visits:
            self.add("SV", visit, SVSTDTC=self.day(VISITS[visit]))
            self.assessments(visit)
            if visit in DOSING_VISITS and not (self.withdraws and visit == self.visits[-1]):
                self.dose(visit)
        if not self.fails_screening:
            self.logs()

    def demographics(self) -> None:
        age = self.chance.randint(24, 71)
        consent = self.baseline + timedelta(days=VISITS["SCREENING"])
        arm = ("DRUG", "Study drug") if self.active else ("PBO", "Placebo")
        self.add(
            "DM",
            SITEID=subject_id(self.number)[:3],
            RFSTDTC="" if self.fails_screening else self.day(0),
            RFICDTC=str(consent),
            DTHDTC="",
            DTHFL="",
            BRTHDTC=str(
                consent - timedelta(days=round(age * 365.25) + self.chance.randint(30, 300))
            ),
            AGE=age,
            AGEU="YEARS",
            SEX=self.chance.choice("FM"),
            RACE=self.chance.choice(RACES),
            ARMCD="SCRNFAIL" if self.fails_screening else arm[0],
            ARM="Screen Failure" if self.fails_screening else arm[1],
        )

    def disposition(self) -> None:
        def event(term: str, decode: str, category: str, part: str, offset: int) -> None:
            values = {"DSTERM": term, "DSDECOD": decode, "DSCAT": category, "DSSCAT": part}
            self.add("DS", **values, DSSTDTC=self.day(offset))

        if self.fails_screening:
            event("Did not meet criterion 3", "SCREEN FAILURE", "DISPOSITION EVENT", "STUDY", -8)
            return
        event("Randomized", "RANDOMIZED", "PROTOCOL MILESTONE", "", 0)
        reason = ("Moved away", "WITHDRAWAL BY SUBJECT")
        reason = reason if self.withdraws else ("Completed", "COMPLETED")
        for part in ("TREATMENT", "STUDY"):
            event(*reason, "DISPOSITION EVENT", part, VISITS[self.visits[-1]])

    def dose(self, visit: str) -> None:
        offset = VISITS[visit]
        self.add(
            "DA",
            visit,
            DATESTCD="DISPAMT",
            DATEST="Dispensed Amount",
            DAREFID=f"K{self.number:02}{offset:02}",
            DAORRES="1",
            DADTC=self.day(offset),
        )
        self.add(
            "EX",
            visit,
            EXTRT="STUDY DRUG" if self.active else "PLACEBO",
            EXDOSE=50 if self.active else 0,
            EXDOSU="mg",
            EXSTDTC=self.day(offset, f"10:{self.chance.randint(10, 50)}"),
        )

    def assessments(self, visit: str) -> None:
        taken = self.day(VISITS[visit])
        for code, (name, unit, span, (low, high), standard, factor) in _LABORATORY.items():
            result = round(self.chance.uniform(*span), 1)
            self.add(
                "LB",
                visit,
                LBTESTCD=code,
                LBTEST=name,
                LBORRES=str(result),
                LBORRESU=unit,
                LBORNRLO=str(low),
                LBORNRHI=str(high),
                LBSTRESN=round(result * factor, 1),
                LBSTRESU=standard,
                LBSTNRLO=low * factor,
                LBSTNRHI=high * factor,
                LBNRIND="LOW" if result < low else "HIGH" if result > high else "NORMAL",
                LBDTC=taken,
            )
        for code, (name, unit, low, high) in _VITAL_SIGNS.items():
            if code != "HEIGHT" or visit == "SCREENING":
                value = self.chance.randint(low, high)
                if code == "WEIGHT":
                    # A subject's weight varies by a kilogram or two around their own.
                    value = low + self.number * 7 % (high - low) + value % 3
                result = {"VSORRES": str(value), "VSORRESU": unit, "VSSTRESN": value}
                self.add(
                    "VS", visit, VSTESTCD=code, VSTEST=name, **result, VSSTRESU=unit, VSDTC=taken
                )

    def logs(self) -> None:
        for number, (term, decode, system) in enumerate(self.chance.sample(_EVENTS, 2), 1):
            start = self.chance.randint(2, 40)
            self.add(
                "AE",
                AEGRPID=str(number),
                AESPID=str(number),
                AETERM=term,
                AEDECOD=decode,
                AEBODSYS=system,
                AESEV=self.chance.choice(("MILD", "MILD", "MODERATE", "SEVERE")),
                AESER="Y" if self.number % 4 == 3 and number == 2 else "N",
                AEACN="DOSE NOT CHANGED",
                AEREL=self.chance.choice(("NOT RELATED", "POSSIBLY RELATED")),
                AEOUT="RECOVERED/RESOLVED",
                AESTDTC=self.day(start),
                AEENDTC=self.day(start + self.chance.randint(1, 9)),
            )
        term, decode = self.chance.choice(_MEDICATIONS)
        self.add("CM", CMTRT=term, CMDECOD=decode, CMSTDTC=self.day(-90)[:7])
        term, decode = self.chance.choice(_CONDITIONS)
        self.add("MH", MHTERM=term, MHDECOD=decode, MHSTDTC=str(self.chance.randint(2008, 2022)))
        if self.number % 4 == 0:
            self.add("DV", DVTERM="Diary not returned", DVSTDTC=self.day(28))
