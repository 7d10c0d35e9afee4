"""Lesions against their measurements, and the responses that they imply."""

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask, Text
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.keys import absent_from
from pytest_clinicaldata.schemas.general.variables import standing_for
from pytest_clinicaldata.schemas.measurements import EVALUATOR
from pytest_clinicaldata.schemas.tr import TR
from pytest_clinicaldata.schemas.tu import TU
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.groups import lowest_of_each, marked
from pytest_clinicaldata.study.facts.records import not_done, result_text, stack
from pytest_clinicaldata.tables.dataset import Dataset

_PROGRESSION = ("PD", "IUPD", "ICPD", "IRPD", "PMD", "PROGRESSIVE DISEASE", "PROGRESSION")


@check("TU002", TU, needs="USUBJID TUSTRESC|TUORRES RS.RSTESTCD RS.RSSTRESC|RS.RSORRES")
def new_lesion_without_progression(
    tu: Dataset,
    study: Study,
    *,
    overall: Names = ("OVRLRESP", "IOVRLRES"),
    progression: Names = _PROGRESSION,
) -> Findings:
    """A subject has a new lesion, and no overall response of progression.

    Each evaluator is taken separately, and a record that names none is the investigator's. A lesion
    that TR or RS calls equivocal, and never unequivocal, is undecided. `overall` lists the test
    codes of the overall response, and `progression` its results that mean progression. A new
    lesion is progression, so progression-free survival is overstated without that response.
    """
    new = result_text(tu).contains(r"^NEW\b") & ~not_done(tu)
    progressed, equivocal, unequivocal = np.zeros((3, len(tu)), dtype=bool)
    for rs in study.domain("RS", "USUBJID", "RSTESTCD"):
        response = rs["RSTESTCD"].among(*overall) & result_text(rs).among(*progression)
        progressed |= _same_evaluator(tu, rs, response)
    for other in (*study.domain("RS", "USUBJID"), *study.domain("TR", "USUBJID")):
        result = result_text(other)
        equivocal |= _same_evaluator(tu, other, result.among("EQUIVOCAL"))
        unequivocal |= _same_evaluator(tu, other, result.among("UNEQUIVOCAL"))
    doubtful = equivocal & ~unequivocal
    return flag(
        tu,
        new & ~progressed & ~doubtful,
        "There is a new lesion, but no overall response of progression. Please check both.",
        about=[*tu.existing("TUORRES", "TUSTRESC")[:1], "TULNKID", *EVALUATOR],
        show=["TUDTC"],
        undecided=new & ~progressed & doubtful,
    )


def _same_evaluator(tu: Dataset, other: Dataset, among: Mask) -> Mask:
    """The lesions whose subject and evaluator have one of some records of another dataset."""

    def key(data: Dataset) -> list[Text]:
        parts = [data.subjects, arrays.filled(data.get("--EVAL").words, "INVESTIGATOR")]
        return (
            [*parts, data["--EVALID"].words] if "--EVALID" in tu and "--EVALID" in other else parts
        )

    return ~absent_from(key(tu), [part[among] for part in key(other)])


@check(
    "TR004",
    TR,
    severity="warning",
    needs="USUBJID TRLNKID TU.USUBJID TU.TULNKID",
    may_be_blank="TRLNKID",
    optional=True,
)
def lesion_not_identified(tr: Dataset, study: Study) -> Findings:
    """A lesion is measured in TR, and TU does not identify it.

    TRLNKID must be a TULNKID of the subject. The finding is on the lesion's first record. Without
    its record in TU, a lesion has no location and is neither target, non-target nor new.
    """
    tu = stack(study.domain("TU", "USUBJID", "TULNKID"), "TULNKID")
    lesion = tr.groups("USUBJID", "TRLNKID")
    at = lowest_of_each(lesion, tr["TRLNKID"].present & ~not_done(tr) & tu["TULNKID"].present.any())
    own = [tr.subjects[at], tr["TRLNKID"].words[at]]
    return flag(
        standing_for(tr, "USUBJID"),
        marked(at[absent_from(own, [tu.subjects, tu["TULNKID"].words])], len(tr)),
        "The lesion {TRLNKID} is measured but was never identified. Please identify it, or "
        "correct its number.",
        about=["TRLNKID"],
    )
