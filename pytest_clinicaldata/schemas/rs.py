"""Disease response and clinical classifications."""

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.schemas.classes import EVALUATED, findings_schema
from pytest_clinicaldata.schemas.measurements import EVALUATOR, RESULTS, has_result
from pytest_clinicaldata.study.facts.records import YES, not_done
from pytest_clinicaldata.tables.dataset import Dataset

RS = findings_schema(
    "RS", "Disease response", f"{EVALUATED} --LNKGRP", "ACPTFL", "BLFL", "LOBXFL", "DRVFL"
)


@check("RS001", RS, needs="RSDTC", judges_blank="RSDTC")
def response_without_date_or_visit(rs: Dataset, *, exempt: Names = ("BESTRESP", "BOR")) -> Findings:
    """A response has no date, or no visit where visits are collected.

    Derived records are left out, and so are the test codes in `exempt`, which sum up several
    visits. A response that cannot be placed in time cannot be confirmed, and cannot start or end a
    duration of response.
    """
    response = has_result(rs) | (not rs.existing(*RESULTS))
    response &= ~not_done(rs) & ~rs.get("RSDRVFL").among(*YES)
    response &= ~rs.get("RSTESTCD").among(*exempt)
    response &= ~rs.get("RSORRES", "RSSTRESC").among("ND", "NOT DONE")
    visits = rs.existing("VISIT", "VISITNUM")
    no_visit = np.all([rs[name].missing for name in visits], axis=0) if visits else False
    lacks = arrays.encode(
        rs["RSDTC"].missing + 2 * np.asarray(no_visit), [None, "date", "visit", "date and no visit"]
    )
    return flag(
        rs,
        response & (lacks.codes >= 0),
        "The response has no {Lacks}. Please enter what is missing.",
        about=["RSDTC", *visits, *EVALUATOR],
        show=["RSTESTCD", *rs.existing(*RESULTS)[:1]],
        context={"Lacks": lacks},
    )
