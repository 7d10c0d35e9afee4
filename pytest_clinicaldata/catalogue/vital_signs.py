"""Vital signs against the other domains."""

from collections.abc import Iterator

import pandas as pd

from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag_table
from pytest_clinicaldata.rules.conventions import FEWEST_FOR_A_PATTERN
from pytest_clinicaldata.schemas.measurements import has_result
from pytest_clinicaldata.schemas.vs import VS
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import dosed, randomized
from pytest_clinicaldata.study.facts.records import subjects_of
from pytest_clinicaldata.tables.dataset import Dataset


@check(
    "VS003",
    VS,
    severity="warning",
    needs="USUBJID VSTESTCD VSORRES|VSSTRESN|VSSTRESC EX.USUBJID|EC.USUBJID",
    judges_blank="VSORRES",
    once=True,
)
def missing_height(
    _: Dataset, study: Study, *, tests: Names = ("HEIGHT", "BODLNGTH")
) -> Iterator[Findings | Note]:
    """A dosed or randomized subject has no height.

    Height is measured once, so no later visit makes up for it, and BMI, body surface area and the
    doses that depend on them cannot be derived. `tests` are the test codes that count as a height.
    """
    measured: set[str] = set()
    collected = False
    for vs in study.domain("VS", "USUBJID", "VSTESTCD"):
        heights = vs["VSTESTCD"].among(*tests)
        collected |= bool(heights.any())
        measured |= subjects_of(vs, heights & has_result(vs))
    subjects = dosed(study) | (randomized(study) or frozenset())
    if not collected and len(subjects) >= FEWEST_FOR_A_PATTERN:
        raise CannotRunError(
            f"No record has the test code {' or '.join(tests)}. Set tests under [checks.VS003] in "
            "study.toml, or switch VS003 off if height is not collected."
        )
    lacking = pd.DataFrame({"subject": sorted(subjects - measured), "Test": "HEIGHT"})
    yield Note(records=len(subjects))
    yield flag_table(lacking, "The subject has no height. Please enter it.", about=["Test"])
