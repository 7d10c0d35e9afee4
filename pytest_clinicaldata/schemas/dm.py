"""Demographics, and what each subject should have in other domains."""

from collections.abc import Iterator

import numpy as np
from pydantic import PositiveInt

from pytest_clinicaldata.mapping import ALL_TICKED
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.schemas.classes import HAS_SUBJECT
from pytest_clinicaldata.schemas.requirements import domain_schema, variable
from pytest_clinicaldata.schemas.terminology import YES_NO
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import screen_failures
from pytest_clinicaldata.study.facts.qualifiers import MULTIPLE, how_many, single_values
from pytest_clinicaldata.study.facts.records import YES, same_text
from pytest_clinicaldata.tables.dataset import Dataset

DAYS_IN = {"YEARS": 365.25, "MONTHS": 365.25 / 12, "WEEKS": 7.0, "DAYS": 1.0, "HOURS": 1 / 24}

DM = domain_schema(
    "DM",
    "Demographics",
    "STUDYID DOMAIN USUBJID SUBJID RFSTDTC RFENDTC RFXSTDTC RFXENDTC RFICDTC RFPENDTC DTHDTC "
    "DTHFL SITEID INVID INVNAM BRTHDTC AGE AGEU SEX RACE ETHNIC ARMCD ARM ACTARMCD ACTARM "
    "ARMNRS ACTARMUD COUNTRY DMDTC DMDY",
    core={"subject": "USUBJID"},
    USUBJID=HAS_SUBJECT,
    SEX=variable("F", "M", "U", "INTERSEX", "UNDIFFERENTIATED", required=True, filled=True),
    AGEU=variable(*DAYS_IN),
    DTHFL=variable(*YES_NO),
)


@check("DM002", DM, needs="RACE", judges_blank="RACE")
def missing_race(
    dm: Dataset, study: Study, *, max_races: PositiveInt | None = None
) -> Iterator[Findings]:
    """A subject has no race, every race box is ticked, or more than `max_races` are.

    Screen failures are exempt. NOT REPORTED and UNKNOWN are answers. A form with every box ticked
    was misread, and says no more than an empty one. Regulators ask for results by race.
    """
    enrolled = ~dm.of_subjects(screen_failures(study))
    yield flag(
        dm, enrolled & dm["RACE"].missing, "Race is missing. Please enter it.", about=["RACE"]
    )
    yield flag(
        dm,
        enrolled & dm["RACE"].among(ALL_TICKED),
        "Every race is ticked. Please tick only those that apply.",
        about=["RACE"],
    )
    if max_races is not None:
        ticks = dm["RACE"].ticks
        races = how_many(dm, single_values(dm, study, "RACE")) if ticks is None else ticks
        races = np.maximum(races, 2 * dm["RACE"].among(MULTIPLE))
        yield flag(
            dm,
            enrolled & (races > max_races) & ~dm["RACE"].among(ALL_TICKED),
            f"{{Races}} races are ticked, and the form allows {max_races}. Please correct this.",
            about=["RACE"],
            against={"Races": races},
        )


@check("DM008", DM, severity="warning", needs="ARMCD|ARM")
def arm_missing_or_changed(dm: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A subject has no planned arm, or was treated in another arm than planned.

    Screen failures, and subjects with a reason for having no arm (ARMNRS), need none. Efficacy is
    analysed by planned arm and safety by actual arm, so each difference must be a real one.
    """
    unplanned = dm.get("ARMCD").missing & dm.get("ARM").missing
    enrolled = ~dm.of_subjects(screen_failures(study))
    yield Note(among=(enrolled & dm.get("ARMNRS").missing) | ~unplanned)
    yield flag(
        dm,
        # Where nobody has an arm, the study is still blinded.
        enrolled & unplanned & dm.get("ARMNRS").missing & (not unplanned.all()),
        "The subject has no planned arm. Please enter it, or the reason why there is none.",
        about=["ARMCD", "ARM"],
    )
    for name in dm.existing("ARMCD", "ARM"):
        planned, actual = dm[name], dm.get(f"ACT{name}")
        compared = enrolled & planned.present & actual.present
        enrolled = enrolled & ~compared
        yield flag(
            dm,
            compared & ~same_text(planned.words, actual.words),
            f"The planned arm is {{{name}}} and the actual arm is {{ACT{name}}}. "
            "Please confirm which treatment the subject received.",
            about=[name, f"ACT{name}"],
        )


@check("DM005", DM, needs="DTHFL DTHDTC", judges_blank="DTHFL DTHDTC")
def death_flag_disagrees(dm: Dataset) -> Iterator[Findings]:
    """A subject is flagged as dead and has no death date, or the reverse.

    Counts of deaths use the flag and survival times use the date, so the two would disagree.
    """
    flagged, dated = dm["DTHFL"].among(*YES), dm["DTHDTC"].present
    yield flag(
        dm,
        flagged & ~dated,
        "The subject is flagged as dead and has no death date. Please enter it.",
        about=["DTHFL", "DTHDTC"],
    )
    yield flag(
        dm,
        dated & ~flagged,
        "The subject has the death date {DTHDTC} and is not flagged as dead. "
        "Please correct one of them.",
        about=["DTHFL", "DTHDTC"],
    )
