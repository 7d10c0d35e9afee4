"""What studies call the standard domains and variables.

Names and labels are regular expressions that must match as a whole. A name is matched in upper
case without its punctuation or its form's prefix, and a label in lower case.
"""

from typing import NamedTuple


class Synonyms(NamedTuple):
    names: str
    """Separated by spaces, the surest first."""
    labels: str = ""


def _date_of(event: str) -> str:
    return rf"(?:{event}) (?:date|dt)(?: and time| time)?|date(?: and time)?(?: of)? (?:{event})"


DOMAIN_NAMES = {
    "AE": r"adverse.*|aes?(log|form|cod\w*)?",
    "CM": r"con ?meds?|.*concomitant.*|(prior )?medications?|meds|cmlog",
    "MH": r"med(ical)? ?(hist\w*|hx)|mhlog",
    "DM": r"demo(g\w*)?",
    "DS": r"(subject )?dispos\w*|end of (study|trial)|eos|study ?(termination|completion|exit|end)",
    "EX": r"exposure|(study )?(drug |treatment )?(dosing|doses?)|(study )?(drug|dose|ip) admin\w*",
    "DA": r"(drug )?(accountability|dispens\w*)",
    "DV": r"(protocol )?(deviations?|violations?)",
    "VS": r"vitals?( ?signs?)?",
    "LB": r"(.* )?(labs?|laboratory|ha?emato\w*|(bio)?chem\w*|urinalysis)( .*)?",
    "SV": r"(subject )?visits?( ?dates?)?|dov",
}
"""Matched with a dataset's name or label, less digits and words such as "raw"."""

SUBJECT = Synonyms(
    "USUBJID SUBJECT SUBJ(ECT)?ID (SUBJ(ECT)?|PAT(IENT)?|PT|PARTICIPANT)(ID|NUM(BER)?|NO|NR) "
    "SUBJ|PATIENT|PARTICIPANT|SUBID|PID",
    r"(unique )?(subject|patient|participant)( id\w*| number| no| code)?( for the study)?",
)
RECORD_ID = Synonyms("RECORDID ID")
SITE = Synonyms("SITE(ID|NUM(BER)?|NO|CODE)? CENT(ER|RE)(ID|NO)?", "(study )?site( id\\w*| number)")
VISIT = Synonyms(
    "VISIT VISITNA?ME? INSTANCE(NAME)? (REDCAP)?EVENTNAME FOLDERNAME FOLDER", "visit( name| label)?"
)
VISIT_NUMBER = Synonyms("VISITNUM VISITN(O|UMBER)?|VISNUM FOLDERSEQ", "visit (number|no)")

_DATE = "(DTC|DAT|DATE|DT|DTM|DATTIM|DATETIME)"
START = Synonyms(
    f"ST{_DATE} (START|STRT|ONSET|ONS|BEG(IN)?){_DATE}? [SB]D(T|AT|R)",
    _date_of(r"(\w+ )*(start|onset|begin)(ed)?( of)?( \w+)*") + r"|start date of .*",
)
END = Synonyms(
    f"EN{_DATE} (END|STOP|STP|RES(OL)?){_DATE} END|STOP|ED(T|AT|R)",
    _date_of(r"(\w+ )*(end|stop|stopped|resolution|resolved)( \w+)*") + r"|end date of .*",
)
COLLECTED = Synonyms(
    f"{_DATE} COL(L|LECT(ION)?)?{_DATE}|{_DATE}COL VIS(IT)?{_DATE}",
    _date_of(r"(sample )?collect\w+|assessments?|measurements?|visit|sampl\w+"),
)
DEATH = Synonyms(f"(DTH|DEATH){_DATE}|DOD", _date_of("death"))
BIRTH = Synonyms(
    f"(BRTH|BIRTH){_DATE}|DOB (BRTH|BIRTH)(YR|YY|YEAR)", _date_of("birth") + "|year of birth"
)
CONSENT = Synonyms(
    f"(RFIC|ICF?|CONS(ENT)?){_DATE}",
    _date_of(r"(subject )?(signed )?(informed )?consent( signed| given| obtained)?"),
)
DISPENSED = Synonyms(f"DISP(ENSED?)?{_DATE}", _date_of(r"(\w+ )?dispens\w+"))
DATES = {
    "AE": {"AEDTHDTC": DEATH, "AESTDTC": START, "AEENDTC": END},
    "DM": {"BRTHDTC": BIRTH, "RFICDTC": CONSENT, "DTHDTC": DEATH},
    **{domain: {"--STDTC": START, "--ENDTC": END} for domain in ("CM", "MH", "EX", "EC", "DV")},
    "SV": {"SVSTDTC": START, "SVENDTC": END},
    "DS": {"DSSTDTC": START},
    "DA": {"DADTC": DISPENSED},
}
"""A domain that is not listed has one date, --DTC."""

_DECODED = Synonyms(
    "DECOD (TERM|TRT|MEDDRA)?(PT|PRODUCT)(NAME|TERM)? PREF(ERRED)?(TERM|NAME) "
    "(MED|DRUG|TERM)?CODED(TERM)? WHODRUG(NAME|PT)?",
    r"(meddra |whodrug )?(preferred|coded|dictionary derived) (term|name)",
)
_EVENT = {
    "--TERM": Synonyms(
        "TERM VERB(ATIM)?(TERM)? DESC(RIPTION)?|TEXT|EVENT|CONDITION|DIAGNOSIS|DEVIATION",
        r"(reported |verbatim )?(term|adverse event|condition|diagnosis)( term)?( for .*)?"
        r"|(.* )?(description|verbatim)( of .*)?",
    ),
    "--DECOD": _DECODED,
    "--BODSYS": Synonyms(
        "BODSYS (TERM|MEDDRA)?SOC(NAME|TERM)?", "body system.*|system organ class"
    ),
    "--PRESP": Synonyms("PRESP", "pre ?specified"),
}
_TREATMENT = Synonyms(
    "TRT VERB(ATIM)?(TERM)?|RAW|TERM (MED(ICATION)?|DRUG|TREATMENT|PRODUCT)(NAME|NM|AD(MIN)?)?",
    r"(reported )?name of .*(drug|medication|treatment).*|(study )?(drug|medication|treatment)"
    r"( name)?",
)
_EXPOSURE = {
    "--TRT": _TREATMENT,
    "--DOSE": Synonyms(
        "DOSE? DSTXT|DOSTXT|DOSE(AMT|MG|ML|G)|AMOUNT", "dose( amount| given| administered)?"
    ),
    "--DOSU": Synonyms("DOSU (DOSE)?UNITS?", "(dose )?units?"),
    "--ROUTE": Synonyms("ROUTE RTE", "route( of administration)?"),
    "--OCCUR": Synonyms(
        "OCCUR DOSED|GIVEN|TAKEN YN|PERF", r"was .* (administered|given|taken)|dose (given|taken)"
    ),
}
FINDINGS = {
    "--TEST": Synonyms("TEST TESTNAME|ANALYTE|PARAM(ETER)?", "(lab )?test name|analyte"),
    "--TESTCD": Synonyms("TESTCD TESTCODE|PARAMCD", "(lab )?test code"),
    "--ORRES": Synonyms("ORRES RES(ULT)?|VALUE", "(test )?result"),
    "--ORRESU": Synonyms("ORRESU UNITS?", "(result |original )?units?"),
    "--ORNRLO": Synonyms("ORNRLO LLN|(NR|REF|RANGE)?LOW?", "lower limit.*"),
    "--ORNRHI": Synonyms("ORNRHI ULN|(NR|REF|RANGE)?HI(GH)?", "upper limit.*"),
    "--NRIND": Synonyms("NRIND"),
    "--CAT": Synonyms("CAT PANEL|CATEGORY"),
    "--SPEC": Synonyms("SPEC SPECIMEN", "specimen( type)?"),
    "--TPT": Synonyms("TPT TI?ME?PO?I?N?TC?", "(planned )?time ?point( name)?"),
    "--POS": Synonyms("POS (SUBJ?)?POS(ITION)?", "(subject |body )?position"),
}
VARIABLES = {
    "AE": {
        **_EVENT,
        "AESEV": Synonyms("SEV SEVERITY|INTENSITY|INTENS?", "(maximum )?(severity|intensity).*"),
        "AETOXGR": Synonyms("TOXGR (CTC(AE)?|TOX)?GRADE", "(ctcae |toxicity )?grade"),
        "AESER": Synonyms("SER SERIOUS|(IS)?SAE", "(is |was )?(the )?(adverse )?(event )?serious"),
        "AEOUT": Synonyms("OUT OUTCOME", "outcome( of .*)?"),
        "AEREL": Synonyms(
            "REL (DRUG)?RELAT(ED|ION(SHIP)?)|CAUS(ALITY)?", "causality|relat(ed|ionship) to .*"
        ),
        "AEACN": Synonyms("ACN", "action taken with .*"),
        "AEGRPID": Synonyms("GRPID"),
        "AESDTH": Synonyms("SDTH", "result(s|ed) in death"),
        "AESLIFE": Synonyms("SLIFE", "(is )?life threatening"),
        "AESHOSP": Synonyms("SHOSP HOSP", "(requires or prolongs )?hospitali[sz]ation"),
        "AESDISAB": Synonyms("SDISAB S?DIS(AB)?", ".*disability.*"),
        "AESCONG": Synonyms("SCONG CONG", "congenital anomaly.*"),
        "AESMIE": Synonyms("SMIE", "other medically important.*"),
        "AESCAN": Synonyms("SCAN"),
        "AESOD": Synonyms("SOD"),
        "AECONTRT": Synonyms("CONTRT"),
    },
    "MH": {**_EVENT, "MHOCCUR": Synonyms("OCCUR")},
    "CM": {
        "CMTRT": _TREATMENT,
        "CMDECOD": _DECODED,
        "CMPRESP": Synonyms("PRESP"),
        "CMOCCUR": Synonyms("OCCUR"),
    },
    "DM": {
        "SEX": Synonyms("SEX GENDER", "sex( at birth)?|gender"),
        "AGE": Synonyms("AGE AGE(YRS?|YEARS)", "age( in years| at .*)?"),
        "RACE": Synonyms("RACE", "race"),
        "ACTARMCD": Synonyms("ACT(UAL)?ARMCD", "actual arm code"),
        "ACTARM": Synonyms("ACT(UAL)?ARM", "actual arm"),
        "ARMCD": Synonyms("(PLAN(NED)?)?ARMCD", "(planned )?arm code"),
        "ARM": Synonyms("(PLAN(NED)?)?ARM", "(planned |treatment )?arm|treatment group"),
        "DTHFL": Synonyms("DTHFL DIED"),
    },
    "DS": {
        "DSDECOD": Synonyms(
            "DECOD REAS(ON)? (WITHDRAW|DISC|TERM|EOS|WD)[A-Z]*REAS(ON)?",
            "standardi[sz]ed disposition term|(primary )?reason( for .*)?",
        ),
        "DSTERM": Synonyms("TERM", "reported term.*"),
        "DSCAT": Synonyms("CAT CATEGORY"),
        "DSSCAT": Synonyms("SCAT"),
    },
    "DV": {"DVTERM": _EVENT["--TERM"]},
    "EX": _EXPOSURE,
    "EC": _EXPOSURE,
    "SV": {},
}
"""A domain that is not listed holds findings."""

COMPLETION = Synonyms(
    "(STUDY)?COMP(LETED)?(STUDY)?(YN)? STATUS", r"(study )?completion status|did .* complete .*"
)
ANYTHING_TO_REPORT = Synonyms("YN|PERF|ANY", r"(were|was|are|is|did|has|have) (\w+ )*any .*|any .*")
OTHER_REASON = Synonyms("OTH(ER)?(SP(EC(IFY)?)?)?", "(if )?other (please )?specify")

VITAL_SIGNS = {
    "SYSBP": Synonyms("SYS(TOLIC)?(BP)?|SBP|BPSYS(TOLIC)?", "systolic( blood pressure| bp)?"),
    "DIABP": Synonyms("DIA(STOLIC)?(BP)?|DBP|BPDIA(STOLIC)?", "diastolic( blood pressure| bp)?"),
    "PULSE": Synonyms("PULSE(RATE)?", "pulse( rate)?"),
    "HR": Synonyms("HR|HEARTRATE", "heart rate"),
    "RESP": Synonyms("RESP(RATE|RT)?|RR", "respirat(ory|ion) rate"),
    "TEMP": Synonyms("TEMP(ERATURE)?[CF]?", "(body )?temperature"),
    "HEIGHT": Synonyms("(HEIGHT|HT|HGT)(CM|IN)?", "(body )?height"),
    "WEIGHT": Synonyms("(WEIGHT|WT|WGT)(KG|LBS?)?", "(body )?weight"),
    "BMI": Synonyms("BMI", "bmi|body mass index"),
    "OXYSAT": Synonyms("OXYSAT|SPO2|O2SAT", "oxygen saturation"),
}
