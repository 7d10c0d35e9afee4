"""The variables that the domains of one observation class share."""

import pandera.pandas as pa

from pytest_clinicaldata.schemas.measurements import RESULT
from pytest_clinicaldata.schemas.requirements import (
    PERIOD,
    SUBJECT,
    VISIT,
    Requirement,
    domain_schema,
    variable,
)
from pytest_clinicaldata.schemas.terminology import YES_NO

EVENT = f"{SUBJECT} --SPID --TERM --DECOD --CAT --SCAT EPOCH --DTC {PERIOD}"
ASKED = "--PRESP --OCCUR --STAT --REASND"
MEDDRA = (
    "--MODIFY --LLT --LLTCD --PTCD --HLT --HLTCD --HLGT --HLGTCD --BODSYS --BDSYCD --SOC --SOCCD"
)
ONGOING = "--ENRF --ENRTPT --ENTPT"
INTERVENTION = (
    f"{SUBJECT} --GRPID --SPID --TRT --CAT --SCAT --DOSE --DOSTXT --DOSU --DOSFRM --DOSFRQ --ROUTE "
    f"{VISIT} {PERIOD}"
)
FINDING = (
    f"{SUBJECT} --TESTCD --TEST --CAT --SCAT --ORRES --ORRESU --STRESC --STRESN --STRESU --STAT "
    f"--REASND {VISIT} --DTC --DY"
)
TIME_POINT = "--TPT --TPTNUM --ELTM --TPTREF --RFTDTC"
EVALUATED = "--LNKID --METHOD --NAM --EVAL --EVALID"

EVENT_CORE = {"subject": "USUBJID", "term": "--TERM|--DECOD"}
INTERVENTION_CORE = {"subject": "USUBJID", "treatment": "--TRT"}
UNDATED_CORE = {"subject": "USUBJID", "test": "--TESTCD|--TEST", "result": RESULT}
FINDING_CORE = UNDATED_CORE | {"date": "--DTC"}
UNDATED = ("FA", "PP", "RP", "SC")
"""The findings domains whose records need no date."""
HAS_SUBJECT = variable(required=True)


def findings_schema(
    domain: str, title: str, names: str, *flags: str, **stated: Requirement
) -> pa.DataFrameSchema:
    """The schema of a findings domain. ``flags`` are the endings of its own Y/N variables."""
    shared = {"--TESTCD": variable(required=True, filled=True), "--STAT": variable("NOT DONE")}
    shared |= {f"--{ending}": variable(*YES_NO) for ending in flags}
    shared |= {"USUBJID": HAS_SUBJECT, **stated}
    return domain_schema(domain, title, f"{FINDING} {names}", core=FINDING_CORE, **shared)
