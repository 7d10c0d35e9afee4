"""A form's answer to "were there any?", against the records."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.events import is_reported
from pytest_clinicaldata.study.facts.groups import any_in, one_of_each
from pytest_clinicaldata.study.facts.periods import alike
from pytest_clinicaldata.study.facts.records import NO, YES, subjects_in, subjects_of
from pytest_clinicaldata.tables.dataset import Dataset

_ASKED = {
    "AE": "an adverse event",
    "CE": "a clinical event",
    "CM": "a medication",
    "DV": "a deviation",
    "MH": "medical history",
    "PR": "a procedure",
}
_YES, _NO = (*YES, "1", "TRUE"), (*NO, "0", "FALSE")


def _questions(study: Study, name: str) -> list[str]:
    return [each for each in _ASKED if study.has(name, f"{each}YN") and study.names_in(each)]


def _is_entry(data: Dataset) -> Mask:
    """Not the record that only holds the answer."""
    if data.existing("--TERM", "--TRT", "--DECOD"):
        return is_reported(data)
    return is_reported(data) & ~data.get("--YN").among(*_NO)


def _volunteered(data: Dataset) -> Mask:
    """Not what the form asks for by name, such as the disease under study."""
    asked = data.get("--PRESP").among(*YES) | data.get("--CAT").contains("PRIMARY|UNDER STUDY")
    return _is_entry(data) & ~asked


@check(
    "GE034",
    needs="USUBJID",
    optional=True,
    applies=lambda study, name: bool(_questions(study, name)),
)
def answer_contradicts_records(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """The answer to "any adverse events?" contradicts the records.

    It reads AEYN, CMYN, MHYN, CEYN, PRYN and DVYN in any dataset. Yes needs a record. No is wrong
    if the subject has one that the form does not ask for by name, and never answered Yes. Of
    answers at several visits, the last is reported. A Yes with no record means a missing form.
    """
    answered = np.zeros(len(data), dtype=bool)
    for domain in _questions(study, data.name):
        name, what = f"{domain}YN", _ASKED[domain]
        yes, no = data[name].among(*_YES), data[name].among(*_NO)
        answered |= yes | no
        if data.domain == domain != "AE":
            # History and treatments have several forms, each with its own question.
            form = alike(data, "--CAT")
            denied = no & any_in(form, _volunteered(data)) & ~any_in(form, yes)
        else:
            having = subjects_in(study, domain, _volunteered)
            denied = no & data.of_subjects(having - subjects_of(data, yes))
        last = one_of_each(data.subjects.codes, denied, -data.get("VISITNUM").numbers)
        for mask, article in (
            (yes & ~data.of_subjects(subjects_in(study, domain, _is_entry)), "no"),
            (last, "a"),
        ):
            yield flag(
                data,
                mask & data["USUBJID"].present,
                f"{{{name}:name}} is {{{name}}}, and the subject has {article} record of {what}. "
                "Please correct the answer or the records.",
                about=[name],
            )
    yield Note(among=answered)
