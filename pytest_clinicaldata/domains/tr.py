"""Tumour and lesion measurements."""

from collections.abc import Iterator

from pytest_clinicaldata.checks import Findings, check, flag
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.domains.measurements import (
    EVALUATOR,
    RESULTS,
    findings_schema,
    has_result,
    not_done,
)
from pytest_clinicaldata.rules.keys import repeated
from pytest_clinicaldata.study import Dataset

TR = findings_schema("TR", "ACPTFL")

_LESION = ("TRLNKID", "TRLINKID", "TRSPID")


@check(
    "TR001",
    TR,
    needs=(
        "USUBJID TRTESTCD TRLNKID|TRLINKID|TRSPID VISITNUM|VISIT|TRDTC TRORRES|TRSTRESC|TRSTRESN"
    ),
)
def repeated_or_missing_measurement(
    tr: Dataset,
    *,
    by: Names = ("TRCAT", "TRGRPID", "TRMETHOD", "TRREPNUM"),
    diameters: Names = ("DIAMETER", "LDIAM", "LPERP", "SAXIS"),
) -> Iterator[Findings]:
    """A lesion's measurement is repeated, or a diameter has neither a result nor a reason.

    A measurement is a subject's lesion, test, visit, date and evaluator, and the variables of `by`.
    `diameters` are the test codes that need a result, or else TRREASND, or NOT DONE in a dataset
    with no TRREASND. Either fault changes the sum of diameters, on which the response depends.
    """
    lesion = tr.existing(*_LESION)[:1]
    key = tr.existing("TRTESTCD", *lesion, "VISITNUM", "VISIT", "TRDTC", *EVALUATOR, *by)
    yield flag(
        tr,
        repeated(tr, ["USUBJID", *key], ~not_done(tr)),
        "The {TRTESTCD} measurement is recorded more than once. Please remove the duplicate.",
        about=key,
        show=tr.existing(*RESULTS)[:1],
    )
    explained = tr["TRREASND"].present if "TRREASND" in tr else not_done(tr)
    yield flag(
        tr,
        tr["TRTESTCD"].among(*diameters) & ~has_result(tr) & ~explained,
        "The diameter has no result. Please enter it, or the reason why it was not measured.",
        about=[*tr.existing(*RESULTS)[:1], "TRREASND", *lesion, *EVALUATOR],
        show=["TRTESTCD", "TRDTC", "TRSTAT"],
    )
