"""What the findings domains have in common: a test, its result and who assessed it."""

from decimal import Decimal

import numpy as np
import pandas as pd

from pytest_clinicaldata.arrays import Floats, Integers, Mask
from pytest_clinicaldata.readers.numbers import number_text
from pytest_clinicaldata.study.facts.records import YES
from pytest_clinicaldata.tables.dataset import Dataset

RESULTS = ("--ORRES", "--STRESC", "--STRESN")
EVALUATOR = ("--EVAL", "--EVALID")
NO_UNIT = ("NO UNITS", "NO UNIT", "NONE", "NA", "N/A", "UNITLESS", "-", "1", "RATIO", "PH")
RESULT = "|".join(RESULTS)
DIAMETERS = ("DIAMETER", "LDIAM", "LPERP", "SAXIS")


def is_derived(data: Dataset) -> Mask:
    """The records that a program made from others."""
    return data.get("--DRVFL").among(*YES)


def has_result(data: Dataset) -> Mask:
    """The records with an original or a standard result."""
    return has_any(data, *RESULTS)


def has_any(data: Dataset, *names: str) -> Mask:
    """The records with a value in one of these variables. The dataset need not have them all."""
    found = np.zeros(len(data), dtype=bool)
    for name in data.existing(*names):
        found |= data[name].present
    return found


def result_and_unit(data: Dataset) -> tuple[str, str]:
    """The names of the standard result and its unit, or the original ones in data with none."""
    if "--STRESN" in data and (data["--STRESN"].present.any() or "--ORRES" not in data):
        return "--STRESN", "--STRESU"
    return "--ORRES", "--ORRESU"


def rounding(numbers: Floats, group: Integers) -> Floats:
    """How far each number may be from the one that it was rounded from.

    A stored number has lost its trailing zeros, so 4 among 3.9 and 4.1 is taken for 4.0.
    """
    codes, distinct = pd.factorize(numbers)
    places = np.array([*map(_decimal_places, distinct.tolist()), np.nan])[codes]
    usual = np.floor(pd.Series(places).groupby(group).transform("median").to_numpy())
    return np.asarray(0.5 * 10.0 ** -np.maximum(places, usual))


def _decimal_places(number: float) -> int:
    exponent = Decimal(number_text(number)).as_tuple().exponent
    return max(0, -exponent) if isinstance(exponent, int) else 0
