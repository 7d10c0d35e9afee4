"""Laboratory results. Their ranges and units have modules of their own."""

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.rules.keys import repeated
from pytest_clinicaldata.schemas.classes import TIME_POINT, findings_schema
from pytest_clinicaldata.schemas.requirements import variable
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import scheduled
from pytest_clinicaldata.study.facts.records import not_done
from pytest_clinicaldata.tables.dataset import Dataset

LB = findings_schema(
    "LB",
    "Laboratory results",
    "--GRPID --REFID --ORNRLO --ORNRHI --STNRLO --STNRHI --STNRC --NRIND --NAM --LOINC --SPEC "
    f"--SPCCND --METHOD --TOX --TOXGR --ENDTC {TIME_POINT}",
    "BLFL",
    "LOBXFL",
    "DRVFL",
    LBFAST=variable("Y", "N", "U", "NA"),
)


# They are no part of a finding's id, which release 1.0 made without them.
_UNNAMED = ("LBMETHOD", "LBDRVFL")
_BY = ("LBCAT", "LBSPEC", "LBTPTNUM", "LBTPT", *_UNNAMED)


def _is_scheduled_result(lb: Dataset) -> Mask:
    return scheduled(lb) & ~not_done(lb) & lb.get("USUBJID").present & lb.get("LBTESTCD").present


@check("LB001", LB, needs="USUBJID LBTESTCD VISITNUM")
def repeated_result(lb: Dataset, study: Study, *, by: Names = _BY) -> Findings:
    """A subject has more than one result of a test at a scheduled visit.

    Records that differ in one of the variables of `by` are separate results, and a test that was
    not done is no result. A result in another LB dataset counts if its unit and laboratory are the
    same. An analysis by visit needs one value, so a retest belongs to an unscheduled visit.
    """
    key = ["USUBJID", "LBTESTCD", "VISITNUM", *lb.existing(*by)]
    by_default = tuple(by) == _BY
    twice = repeated(lb, key, _is_scheduled_result(lb))
    if len(study.names_in("LB")) > 1:
        same_source = [*key, "LBORRESU", "LBSTRESU", "LBNAM"]
        twice |= repeated_in_domain(lb, study, same_source, _is_scheduled_result)
    return flag(
        lb,
        twice,
        "There is more than one {LBTESTCD} result at this visit. Please remove the duplicate, or "
        "move a retest to an unscheduled visit.",
        about=[name for name in key[1:] if name not in _UNNAMED or not by_default],
        show=["LBDTC", "LBMETHOD", *lb.existing("LBORRES", "LBSTRESN")[:1]],
    )
