"""Drug accountability."""

import numpy as np

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.checks import CannotRunError, Findings, check, flag
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.domains.requirements import domain_schema, variable
from pytest_clinicaldata.rules.across_datasets import matching, repeated_in_domain
from pytest_clinicaldata.study import Dataset, Study
from pytest_clinicaldata.study.facts import scheduled
from pytest_clinicaldata.study.facts.dosing import DOSE_DATES
from pytest_clinicaldata.study.facts.records import OCCURRENCE, stack, took_place

DA = domain_schema("DA", DATESTCD=variable(filled=True), DASTAT=variable("NOT DONE"))


def is_dispense(da: Dataset) -> Mask:
    """The records of an amount dispensed. Without DATESTCD, every record is one."""
    return took_place(da) & (da.get("DATESTCD").among("DISPAMT") | ("DATESTCD" not in da))


@check("DA001", DA, needs="USUBJID VISITNUM")
def repeated_dispense(
    da: Dataset, study: Study, *, key: Names = ("VISITNUM", "DACAT", "DASCAT")
) -> Findings:
    """Drug is dispensed twice to a subject at one visit.

    Two dispenses agree in those variables of the `key` that exist. Unscheduled visits often share
    a number, so there the dates must agree too. A duplicate doubles the amount from which
    compliance is computed. If a visit has a record for each kit, add DAREFID to the key.
    """
    full = ["USUBJID", *key]
    at_visit = repeated_in_domain(da, study, full, lambda d: is_dispense(d) & scheduled(d))
    on_day = repeated_in_domain(
        da, study, [*full, "DADTC"], lambda d: is_dispense(d) & ~scheduled(d)
    )
    return flag(
        da,
        at_visit | on_day,
        "Drug is dispensed more than once at this visit. Please remove the duplicate or correct "
        "its visit.",
        about=key,
        show=["DADTC", "DAREFID", "DAORRES"],
    )


@check("DA002", DA, needs=["USUBJID", "VISITNUM", "DADTC", DOSE_DATES, "EX.VISITNUM|EC.VISITNUM"])
def dispensed_after_dose(da: Dataset, study: Study) -> Findings:
    """Drug is dispensed after the start of the same visit's dose.

    A subject cannot take drug that has not been handed out, so one of the two dates is wrong.
    Each dispense at a scheduled visit is compared with that visit's earliest dose.
    """
    # EX is often collapsed into periods, and then only EC has the visits.
    datasets = study.domain("EX", "VISITNUM", "--STDTC") or study.domain(
        "EC", "VISITNUM", "--STDTC"
    )
    doses = stack(datasets, "VISITNUM", "--STDTC", *OCCURRENCE)
    if not datasets or (len(doses) and doses["VISITNUM"].missing.all()):
        raise CannotRunError("No dose has both a start date and a visit number.")
    starts = doses.get("--STDTC").dates
    key, given = ["USUBJID", "VISITNUM"], took_place(doses) & starts.usable
    first = matching(da, doses, key, given, starts.last, -starts.first)
    dose = Dates(starts.text.take(first, allow_fill=True))
    dispensed, compared = da["DADTC"].dates, np.asarray(is_dispense(da) & scheduled(da))
    return flag(
        da,
        compared & dispensed.after(dose),
        "Drug was dispensed on {DADTC}, after this visit's dose started on {Dose start}. "
        "Please correct one of the dates.",
        about=["DADTC"],
        show=["DACAT", "DAREFID"],
        against={"Dose start": dose},
        undecided=compared & dispensed.undecided(dose),
    )
