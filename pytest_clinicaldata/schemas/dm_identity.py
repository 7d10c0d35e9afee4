"""That each subject is in DM once, and each arm has one code and one name."""

import re
from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.rules.conventions import FEWEST_FOR_A_PATTERN, exceptional
from pytest_clinicaldata.schemas.dm import DM
from pytest_clinicaldata.study.facts.enrolment import SCREEN_FAILURE
from pytest_clinicaldata.study.facts.groups import count_in, distinct_in, most_in, one_of_each
from pytest_clinicaldata.study.facts.periods import previous_in
from pytest_clinicaldata.study.facts.records import same_text
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

_NO_ARM = f"{SCREEN_FAILURE}|^(SCRNFAIL|NOTASSGN|NOT ASSIGNED|NOTTRT|NOT TREATED)$"
_ARMS = (("ARMCD", "ARM"), ("ACTARMCD", "ACTARM"))


def _birthday_known(dm: Dataset) -> Mask:
    """Complete birth dates. To protect subjects, a study may give all the same day of the month."""
    birth = dm.get("BRTHDTC").dates
    day = arrays.recode(birth.text, lambda text: text[8:10] or None).codes
    counts = np.bincount(day[birth.complete], minlength=1)
    subjects = len(np.unique(birth.text.codes[birth.complete & (day == counts.argmax())]))
    stand_in = subjects >= FEWEST_FOR_A_PATTERN and 2 * counts.max() > counts.sum()
    return np.asarray(birth.complete & ~(stand_in & (day == counts.argmax())))


def _other_subject(dm: Dataset, group: Integers, among: Mask) -> Column:
    """For each record, another subject of its group, if there is one."""
    names = dm.subjects
    once = one_of_each(names.codes, among & (names.codes >= 0))
    once &= count_in(group, once) > 1
    if not once.any():
        return Column("Other subject", arrays.constant(None, len(dm)))
    order = np.append(np.argsort(np.argsort(names.categories)), np.nan)[names.codes]
    before, after = (previous_in(group, once, sign * order) for sign in (1, -1))
    return Column("Other subject", names.take(np.where(before < 0, after, before), allow_fill=True))


@check("DM013", DM, severity="warning", needs="USUBJID SITEID BRTHDTC SEX", optional=True)
def same_person_at_site(dm: Dataset) -> Findings:
    """Two subjects of a site have the same complete birth date and sex.

    One person may have been enrolled twice, and would count twice in every analysis. Twins, chance
    and a subject who was screened again can be accepted. Birth dates that nearly all share a day
    of the month are taken for partial ones.
    """
    known = _birthday_known(dm) & dm["SITEID"].present & dm["SEX"].present
    if not known.any():
        raise CannotRunError("No subject has a complete birth date.")
    person = arrays.groups(dm["SITEID"].key, dm["BRTHDTC"].dates.days().text, dm["SEX"].words)
    other = _other_subject(dm, person, known)
    return flag(
        dm,
        other.present,
        "Subject {Other subject} has the same birth date and sex. "
        "Please confirm that these are two people.",
        about=["BRTHDTC", "SEX"],
        against={other.name: other},
        undecided=~known,
    )


@check("DM017", DM, severity="warning", needs="USUBJID", optional=True, owner="data manager")
def subject_number_used_twice(dm: Dataset) -> Iterator[Findings | Note]:
    """Two subjects have the same subject number, in a study that numbers across its sites.

    The number is SUBJID, or else the digits after the last hyphen of USUBJID. Where each site
    counts from 1, the two must also agree in complete birth date and sex. A subject who moved to
    another site and was entered again counts twice, with half the data each time.
    """
    digits = arrays.recode(dm.subjects, lambda text: "".join(re.findall(r"-(\d+)$", text)) or None)
    number = dm["SUBJID"].key if dm.get("SUBJID").present.any() else digits
    numbered = number.codes >= 0
    key = [dm.get("STUDYID").key, number]
    other = _other_subject(dm, arrays.groups(*key), numbered)
    shared = other.present[numbered]
    from_one = (other.present & arrays.where(number, lambda text: text.lstrip("0") == "1")).any()
    if from_one or (shared.any() and not (exceptional(shared) and 2 * shared.sum() <= len(shared))):
        numbered &= _birthday_known(dm)
        person = arrays.groups(*key, dm.get("BRTHDTC").key, dm.get("SEX").words)
        other = _other_subject(dm, person, numbered)
    yield Note(among=numbered)
    yield flag(
        dm,
        other.present,
        "Another subject has the same subject number. Please confirm that these are two people.",
        about=["USUBJID"],
        show=["SUBJID", "SITEID", "BRTHDTC", "SEX"],
        against={other.name: other},
    )


@check("DM014", DM, needs="ARMCD|ACTARMCD ARM|ACTARM", optional=True, owner="programmer")
def arm_and_code_disagree(dm: Dataset) -> Iterator[Findings]:
    """An arm and its code are not one-to-one, or only one of the two is given.

    Of two pairs that share a code or a name, the rarer is reported. An actual arm with the code of
    the planned one must have its name too. Tables group by the one or by the other, and would put
    the subject in different columns.
    """
    reported = np.zeros(len(dm), dtype=bool)
    for names in (pair for pair in _ARMS if all(dm.get(name).present.any() for name in pair)):
        code, arm = (dm[name] for name in names)
        both, pair = code.present & arm.present, arrays.groups(code.words, arm.words)
        count = np.where(both, np.bincount(pair)[pair], 0)
        rarer = both & (_outnumbered(code, pair, count) | _outnumbered(arm, pair, count))
        stated = " and ".join(f"{{{name}:name}} is {{{name}}}" for name in names)
        reported |= rarer
        yield flag(
            dm,
            rarer,
            f"{stated}, and other subjects pair one of these differently. Please correct it.",
            about=names,
        )
        no_arm = code.contains(_NO_ARM) | arm.contains(_NO_ARM) | dm.get("ARMNRS").present
        yield flag(
            dm,
            (code.present != arm.present) & ~no_arm,
            f"{stated}. Please give both.",
            about=names,
        )
    (code, arm), (actual_code, actual) = ([dm.get(name) for name in pair] for pair in _ARMS)
    if len(dm.existing(*_ARMS[0], *_ARMS[1])) == 4:
        yield flag(
            dm,
            _same(code, actual_code)
            & arm.present
            & actual.present
            & ~_same(arm, actual)
            & ~reported,
            "The planned and the actual arm have one code, and are named {ARM} and {ACTARM}. "
            "Please correct one of them.",
            about=["ARM", "ACTARM"],
            show=["ARMCD"],
        )


def _same(one: Column, other: Column) -> Mask:
    return one.present & same_text(one.words, other.words)


def _outnumbered(shared: Column, pair: Integers, count: Integers) -> Mask:
    """The records for whose value another pair has at least as many records."""
    value = shared.words.codes
    most = most_in(value, count.astype(float))
    return (count < most) | (distinct_in(value, pair, count == most) > 1)
