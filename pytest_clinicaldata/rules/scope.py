"""What each kind of a study's own rule works on, and the words that its messages share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.rules import Rule
from pytest_clinicaldata.model import Findings, flag
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset

_BREAKS_A_FIELD = re.compile("[{}]|:name$")


@dataclass(frozen=True)
class Selection:
    """One rule on one dataset."""

    rule: Rule
    dataset: Dataset
    study: Study
    among: Mask
    """The records that the rule's ``where`` selects."""
    filtered_by: tuple[str, ...] = ()
    """The variables that its ``where`` uses."""

    def flag(self, mask: Mask, message: str, about: Sequence[str], **details: Any) -> Findings:
        """Make findings of the selected records where ``mask`` is true."""
        show = (*self.rule.show, *self.filtered_by)
        return flag(self.dataset, mask & self.among, message, about=about, show=show, **details)


def name_of(variable: str) -> str:
    """The part of a message that gives a variable's source name."""
    return literal(variable) if _BREAKS_A_FIELD.search(variable) else f"{{{variable}:name}}"


def value_of(variable: str) -> str:
    """The part of a message that gives a variable's value."""
    return "as shown" if _BREAKS_A_FIELD.search(variable) else f"{{{variable}}}"


def stating(*variables: str) -> str:
    """The part of a message that gives variables' values, such as ``AGE is 17 and SEX is F``."""
    return in_words([f"{name_of(each)} is {value_of(each)}" for each in variables])


def in_words(items: Sequence[str], conjunction: str = "and") -> str:
    """A list as part of a sentence."""
    return f" {conjunction} ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
