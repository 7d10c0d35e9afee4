"""Events and treatments that are marked as not having ended."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.rules.conventions import exceptional
from pytest_clinicaldata.schemas.general.variables import topic
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.enrolment import from_dm
from pytest_clinicaldata.study.facts.events import is_reported
from pytest_clinicaldata.study.facts.periods import ONGOING_MARKS, marked_ongoing
from pytest_clinicaldata.study.facts.records import YES, has_any
from pytest_clinicaldata.tables.dataset import Dataset

_MARK = "|".join(ONGOING_MARKS)


@check("GE031", needs=["--ENDTC", _MARK], optional=True, judges_blank="--ENRTPT")
def ongoing_and_ended(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A record is marked as ongoing, and ends before the point at which it was to be ongoing.

    That point is the date in --ENTPT for --ENRTPT, and the subject's RFENDTC for --ENRF. A point
    that is named in words is undecided. Usually the end was entered later, and the mark was left.
    """
    yield Note(among=np.full(len(data), has_any(data, *ONGOING_MARKS).any()))
    end = data["--ENDTC"].dates.days()
    unreported, unsure = np.ones(len(data), dtype=bool), np.zeros(len(data), dtype=bool)
    for name in data.existing("--ENRTPT", "--ENRF"):
        ongoing = data[name].among("ONGOING", "AFTER") & end.usable
        if not ongoing.any():
            continue
        point = data.get("--ENTPT") if name == "--ENRTPT" else from_dm(data, study, "RFENDTC")
        day = point.dates.days()
        # History that is ONGOING was so at screening, and may end during the study.
        ongoing &= ~(data[name].among("ONGOING") & (data.domain == "MH" and name == "--ENRF"))
        early = ongoing & end.before(day) & unreported
        unreported &= ~early
        unsure |= ongoing & (end.undecided(day) | ~day.usable)
        yield flag(
            data,
            early,
            f"{{{name}:name}} is {{{name}}} on {{Reference point}}, and the end date is "
            "{--ENDTC}. Please correct one of them.",
            about=[name, "--ENDTC"],
            show=[*topic(data), "--STDTC"],
            against={"Reference point": point},
            undecided=unsure,
        )
    # The box on a form has no point of reference, and stands in place of an end date.
    boxed = data.get("--ONGO").among(*YES) & (data.domain != "MH")
    yield flag(
        data,
        boxed & data["--ENDTC"].present & unreported,
        "The record is marked as ongoing and ended on {--ENDTC}. Please correct one of them.",
        about=["--ONGO", "--ENDTC"],
        show=[*topic(data), "--STDTC"],
    )


@check(
    "GE035",
    ("AE", "CE", "CM"),
    severity="warning",
    needs=["--ENDTC", _MARK],
    optional=True,
    judges_blank="--ENDTC --ENRTPT",
)
def neither_ended_nor_ongoing(data: Dataset) -> Findings:
    """An event or a medication has no end date, and is not marked as ongoing.

    It applies where nearly all records with no end are marked. Any value of --ENRF or --ENRTPT is
    an answer, and a resolved or fatal event is left to AE005 and AE007. Without either, nobody can
    tell whether a medication was concomitant, or how long an event lasted.
    """
    answered = has_any(data, "--ENRTPT", "--ENRF") | marked_ongoing(data)
    elsewhere = data.get("AEOUT").contains("^(RECOVERED|RESOLVED|FATAL)")
    open_ = is_reported(data) & data["--ENDTC"].missing & ~elsewhere
    if open_.any() and not (answered.any() and exceptional(~answered[open_])):
        raise CannotRunError("The study does not mark every ongoing record.")
    return flag(
        data,
        open_ & ~answered,
        "The record has no end date and is not marked as ongoing. Please enter one of them.",
        about=["--ENDTC", *ONGOING_MARKS],
        show=[*topic(data), "--STDTC"],
    )
