"""Variables whose value only points to others."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.schemas.general.variables import topic
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.qualifiers import (
    MULTIPLE,
    how_many,
    single_values,
)
from pytest_clinicaldata.tables.dataset import Dataset

_SEVERAL = ("RACE", "--ACN", "--ACNOTH", "--REL", "--LOC")


@check(
    "GE036",
    severity="warning",
    needs="USUBJID RACE|--ACN|--ACNOTH|--REL|--TERM|--TRT",
    applies=lambda study, name: study.has(name, "|".join(_SEVERAL)),
    optional=True,
    judges_blank="RACE",
    owner="programmer",
)
def multiple_without_values(
    data: Dataset, study: Study, *, variables: Names = _SEVERAL
) -> Iterator[Findings | Note]:
    """A variable says MULTIPLE, and fewer than two of its values are given.

    The values of each of the `variables` belong in numbered variables, such as AEACNOT1, or in
    SUPP--. A variable that is mapped from check boxes has them there. Without them the answer is
    lost, and a withdrawal or a causality cannot be counted.
    """
    answered = np.zeros(len(data), dtype=bool)
    for name in data.existing(*variables):
        answered |= data[name].present
        several = data[name].among(MULTIPLE)
        if several.any() and len(data[name].sources) < 2 and data[name].ticks is None:
            yield flag(
                data,
                several & (how_many(data, single_values(data, study, name)) < 2),
                f"{{{name}:name}} is MULTIPLE, and fewer than two values are given for it. "
                "Please add them, or give the one value.",
                about=[name],
                show=[*topic(data), "--STDTC"],
            )
    yield Note(among=answered)
