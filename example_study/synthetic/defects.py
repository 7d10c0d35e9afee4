"""The defects planted in proto1. Each marks the records that must become findings."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

from example_study.synthetic.logistics import logistics
from example_study.synthetic.trial import RACES, Record, Trial, subject_id

MARK = "planted"


@dataclass(frozen=True)
class Defect:
    check: str
    dataset: str
    subject: str
    description: str
    plant: Callable[["Casebook"], Record | list[Record]]
    fixed_in: int | None
    """The first transfer, from 1, in which the site has corrected it."""


@dataclass(frozen=True)
class Casebook:
    """One subject's records."""

    trial: Trial
    subject: str

    def all(self, domain: str, **values: str) -> list[Record]:
        wanted = {"USUBJID": self.subject, **values}.items()
        return [record for record in self.trial[domain] if wanted <= record.items()]

    def one(self, domain: str, **values: str) -> Record:
        return self.all(domain, **values)[0]

    def add(self, domain: str, after: Record, **values: object) -> Record:
        """A changed copy of a record, placed behind it."""
        self.trial[domain].insert(self.trial[domain].index(after) + 1, after | values)
        return self.trial[domain][self.trial[domain].index(after) + 1]

    def drop(self, domain: str) -> None:
        self.trial[domain] = [r for r in self.trial[domain] if r["USUBJID"] != self.subject]

    def day(self, offset: int) -> str:
        """A date counted from the baseline visit."""
        return str(date.fromisoformat(self.one("DM")["RFSTDTC"]) + timedelta(days=offset))


def _set(record: Record, **values: object) -> Record:
    record.update(values)
    return record


DEFECTS: list[Defect] = []


def _defect(
    check: str,
    dataset: str,
    subject: int,
    description: str,
    plant: Callable[[Casebook], Record | list[Record]],
    fixed_in: int | None = None,
) -> None:
    DEFECTS.append(Defect(check, dataset, subject_id(subject), description, plant, fixed_in))


def _shared_group(c: Casebook) -> list[Record]:
    return [_set(event, AEGRPID="1", AESEV="MILD") for event in c.all("AE")]


def _first_dose_late(c: Casebook) -> Record:
    return _set(c.one("EX"), EXSTDTC=c.day(1) + "T09:15")


def _never(domain: str) -> Callable[[Casebook], Record]:
    def plant(c: Casebook) -> Record:
        c.drop(domain)
        return c.one("DM")

    return plant


def _twice(
    domain: str, which: dict[str, str], **changes: object
) -> Callable[[Casebook], list[Record]]:
    def plant(c: Casebook) -> list[Record]:
        first = c.one(domain, **which)
        return [first, c.add(domain, first, **changes)]

    return plant


def _treated_too_long(c: Casebook) -> Record:
    return _set(c.one("EX", VISIT="WEEK 8"), EXSTDTC=c.day(75) + "T10:20")


def _low_hemoglobin_not_flagged(c: Casebook) -> Record:
    return _set(c.one("HE", VISIT="WEEK 4"), LBORRES="10.9", LBNRIND="NORMAL")


def _dose_out_of_order(c: Casebook) -> Record:
    _set(c.one("DA", VISIT="WEEK 8"), DADTC=c.day(20))
    return _set(c.one("EX", VISIT="WEEK 8"), EXSTDTC=c.day(20) + "T10:30")


def _treatment_stopped(c: Casebook) -> Record:
    _set(c.one("DS", DSSCAT="TREATMENT"), DSTERM="Too busy", DSDECOD="WITHDRAWAL BY SUBJECT")
    return c.one("DS", DSSCAT="STUDY")


def _pressures_swapped(c: Casebook) -> Record:
    _set(c.one("VS", VISIT="WEEK 4", VSTESTCD="DIABP"), VSORRES="104")
    return _set(c.one("VS", VISIT="WEEK 4", VSTESTCD="SYSBP"), VSORRES="96")


def _at_week_8(domain: str, c: Casebook) -> Record:
    return c.one(domain, VISIT="WEEK 8")


def _untreated(c: Casebook) -> Record:
    c.drop("CM")
    _set(c.all("AE")[1], AESEV="MILD")
    return _set(c.one("AE"), AESEV="SEVERE")


# Subjects 1 to 12 are in the first transfer, 13 to 24 arrive with the second, the rest last.
_defect(
    "AE001",
    "ae3001a",
    1,
    "An adverse event is not coded",
    lambda c: _set(c.one("AE"), AETERM="Funny turn", AEDECOD="", AEBODSYS=""),
)
_defect(
    "AE001",
    "ae3001a",
    2,
    "An adverse event is not coded",
    lambda c: _set(c.one("AE"), AETERM="Sore knee", AEDECOD="", AEBODSYS=""),
    fixed_in=2,
)
_defect(
    "AE001",
    "ae3001a",
    25,
    "An adverse event is marked UNCODED",
    lambda c: _set(c.one("AE"), AETERM="Dizzy spells", AEDECOD="UNCODED", AEBODSYS=""),
)
_defect(
    "AE002",
    "ae3001b",
    3,
    "An adverse event has no severity",
    lambda c: _set(c.one("AE"), AESEV=""),
    fixed_in=3,
)
_defect(
    "AE002",
    "ae3001b",
    26,
    "An adverse event has no severity",
    lambda c: _set(c.one("AE"), AESEV=""),
)
_defect("AE003", "ae3001b", 13, "Two events share a group and a severity", _shared_group)
_defect(
    "AE004",
    "ae3001a",
    4,
    "An event on the day of the first dose has no time",
    lambda c: _set(c.one("AE"), AESTDTC=c.day(0)),
)
_defect(
    "CM001",
    "cm1001",
    14,
    "A medication is not coded",
    lambda c: _set(c.one("CM"), CMTRT="Herbal mixture", CMDECOD=""),
)
_defect(
    "CM001",
    "cm1001",
    5,
    "A medication is not coded",
    lambda c: _set(c.one("CM"), CMTRT="Cough syrup", CMDECOD=""),
    fixed_in=3,
)
_defect(
    "MH001",
    "mh1001",
    27,
    "A condition is not coded",
    lambda c: _set(c.one("MH"), MHTERM="Bad back", MHDECOD=""),
)
_defect("EX001", "ec1001", 6, "The week 8 dose is dated before week 4", _dose_out_of_order)
_defect("EX002", "ec1001", 15, "The first dose is a day after the baseline visit", _first_dose_late)
_defect("EX003", "ec1001", 28, "Treatment lasts 76 days", _treated_too_long)
_defect(
    "DA001",
    "da1001",
    16,
    "Two kits are dispensed at one visit",
    _twice("DA", {"VISIT": "WEEK 4"}, DAREFID="K9999"),
)
_defect(
    "DA002",
    "da1001",
    29,
    "A kit is dispensed after its dose",
    lambda c: _set(c.one("DA", VISIT="WEEK 4"), DADTC=c.day(30)),
)
_defect("DM001", "dm1001", 7, "The birth date is missing", lambda c: _set(c.one("DM"), BRTHDTC=""))
_defect("DM002", "dm1001", 17, "Every race box is ticked", lambda c: _set(c.one("DM"), RACE=RACES))
_defect(
    "DM002", "dm1001", 8, "No race box is ticked", lambda c: _set(c.one("DM"), RACE=""), fixed_in=2
)
_defect("DM003", "dm1001", 30, "A randomized subject has no dose", _never("EX"))
_defect("DM004", "dm1001", 31, "A randomized subject has no dispense", _never("DA"))
_defect(
    "DS001",
    "ds1001",
    18,
    "The end of treatment has no day",
    lambda c: _set(c.one("DS", DSSCAT="TREATMENT"), DSSTDTC=c.day(84)[:7]),
)
_defect(
    "DS002",
    "ds1001",
    32,
    "The end of study is entered twice",
    _twice("DS", {"DSSCAT": "STUDY"}, DSTERM="Protocol completed"),
)
_defect(
    "DS003",
    "ds1001",
    10,
    "The reported reason is another standard one",
    lambda c: _set(c.one("DS", DSSCAT="STUDY"), DSTERM="Lost to follow-up"),
)
_defect(
    "DS004", "ds1001", 19, "The study is completed and the treatment is not", _treatment_stopped
)
_defect(
    "DS005", "ds1001", 24, "A screen failure has no reason", lambda c: _set(c.one("DS"), DSTERM="")
)
_defect(
    "LB001",
    "lb1001",
    20,
    "A result is delivered twice",
    _twice("LB", {"VISIT": "WEEK 4", "LBTESTCD": "NA"}, LBORRES="141.5", LBSTRESN=141.5),
)
_defect(
    "LB002",
    "lb1001",
    33,
    "A sample is dated after the end of study",
    lambda c: _set(c.one("LB", VISIT="WEEK 12"), LBDTC=c.day(95)),
)
_defect(
    "SV001",
    "sv1001",
    21,
    "Week 8 is dated before week 4",
    lambda c: _set(c.one("SV", VISIT="WEEK 8"), SVSTDTC=c.day(25)),
)
_defect(
    "DV001",
    "dv1001",
    8,
    "A deviation is dated after the end of study",
    lambda c: _set(c.one("DV"), DVSTDTC=c.day(100)),
)
_defect(
    "GE005",
    "cm1001",
    9,
    "A start date does not exist",
    lambda c: _set(c.one("CM"), CMSTDTC="2024-02-30"),
)
_defect(
    "GE006",
    "ae3001a",
    34,
    "An event ends before it starts",
    lambda c: _set(c.one("AE"), AEENDTC=c.day(1)),
)
_defect("VS002", "vs1001", 22, "The two blood pressures are swapped", _pressures_swapped)
_defect("PR001", "hematol", 9, "A low haemoglobin is not flagged", _low_hemoglobin_not_flagged)
_defect(
    "PR101",
    "ec1001",
    26,
    "A dose is not one of the protocol's",
    lambda c: _set(c.one("EX", VISIT="WEEK 4"), EXDOSE=500),
)
_defect(
    "EX010",
    "ec1001",
    26,
    "The same dose is ten times the usual one",
    lambda c: c.one("EX", VISIT="WEEK 4"),
)
_defect("AE004", "ae3001b", 4, "The same event, on its severity page", lambda c: c.one("AE"))
for _dataset, _domain in (("lb1001", "LB"), ("vs1001", "VS")):
    _defect(
        "GE030",
        _dataset,
        21,
        "The results of that visit do not fit its wrong date",
        partial(_at_week_8, _domain),
    )
_defect(
    "test_severe_events_were_treated", "ae3001b", 35, "A severe event has no medication", _untreated
)

_CLINICAL = len(DEFECTS)
"""Those that follow are planted once the tables of the lock checklist have been made."""


def _without(c: Casebook, domain: str, **values: str) -> None:
    lost = c.all(domain, **values)
    c.trial[domain] = [record for record in c.trial[domain] if record not in lost]


def _test_not_made(c: Casebook) -> Record:
    _without(c, "LB", VISIT="WEEK 12", LBTESTCD="ALT")
    return c.one("SV", VISIT="WEEK 12")


def _case_not_reported(c: Casebook) -> Record:
    _without(c, "CASES")
    return c.one("AE", AESER="Y")


def _case_starts_later(c: Casebook) -> Record:
    _set(c.one("CASES"), AESTDTC=c.one("AE", AESER="Y")["AEENDTC"])
    return c.one("AE", AESER="Y")


def _event_not_serious(c: Casebook) -> Record:
    _set(c.one("AE", AESER="Y"), AESER="N")
    return c.one("CASES")


def _sample_not_on_form(c: Casebook) -> list[Record]:
    _without(c, "SAMPLES", VISIT="WEEK 12")
    return c.all("LB", VISIT="WEEK 12")


def _changed(domain: str, **values: str) -> Callable[[Casebook], Record]:
    return lambda c: _set(c.all(domain)[-1], **values)


_defect(
    "LK001", "queries", 3, "A query is answered, not closed", _changed("QUERIES", STATUS="Answered")
)
_defect("LK002", "pages", 25, "A form is not entered", _changed("PAGES", ENTERED="N"))
_defect("LK003", "pages", 26, "A form is not verified", _changed("PAGES", VERIFIED="N"))
_defect("LK004", "pages", 27, "A form is not signed", _changed("PAGES", SIGNED="N"))
_defect("SV005", "sv1001", 29, "A visit lacks a test of the schedule", _test_not_made)
_defect("RC001", "ae3001b", 27, "A serious event has no case", _case_not_reported)
_defect("RC002", "sae_listing", 31, "A case's event is not marked as serious", _event_not_serious)
_defect("RC003", "ae3001b", 23, "A case starts later than its event", _case_starts_later)
_defect(
    "RC004",
    "lb_samples",
    28,
    "A sample has no result",
    lambda c: c.add("SAMPLES", c.all("SAMPLES")[-1], VISIT="UNSCHEDULED"),
)
_defect("RC005", "lb1001", 31, "A sample is not on the form", _sample_not_on_form)
_defect(
    "RC006", "lb_samples", 32, "A sample has two dates", _changed("SAMPLES", LBDTC="2025-07-29")
)
_defect(
    "RC006",
    "lb_samples",
    33,
    "The late sample has another date on the form",
    lambda c: c.one("SAMPLES", VISIT="WEEK 12"),
)


def plant_defects(trial: Trial, transfer: int) -> None:
    """Plant the defects of one transfer, from 1."""
    _plant(DEFECTS[:_CLINICAL], trial, transfer)
    trial |= logistics(trial)
    _plant(DEFECTS[_CLINICAL:], trial, transfer)


def _plant(defects: list[Defect], trial: Trial, transfer: int) -> None:
    enrolled = {record["USUBJID"] for record in trial["DM"]}
    for defect in defects:
        if defect.subject in enrolled and transfer < (defect.fixed_in or transfer + 1):
            marked = defect.plant(Casebook(trial, defect.subject))
            for record in marked if isinstance(marked, list) else [marked]:
                record[MARK] = [*record.get(MARK, ()), defect]
