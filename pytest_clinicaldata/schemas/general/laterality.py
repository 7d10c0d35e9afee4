"""Checks of every dataset: that a record about an eye says which."""

import re
from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask, Text
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.schemas.general.variables import topic
from pytest_clinicaldata.study.facts.records import took_place
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

EYES = ("LEFT", "RIGHT", "BILATERAL")
_SPELLINGS = ("OS|L|LEFT( EYE)?", "OD|R|RIGHT( EYE)?", "OU|BILATERAL|BOTH( EYES)?")
_OCULAR = {
    "--SOC": r"^EYE\b",
    "--BODSYS": r"^EYE\b",
    "--LOC": r"^(EYE|EYELID|RETINA|CORNEA|MACULA|CONJUNCTIVA|LENS)$",
    "--ROUTE": (
        "OPHTHALMIC|CONJUNCTIVAL|INTRAOCULAR|INTRAVITREAL|INTRACAMERAL|INTRACORNEAL|RETROBULBAR"
        "|SUBRETINAL|SUBTENON"
    ),
    "--CAT": r"(?<!NON.)\bOCULAR",
}


def side_of(column: Column) -> Text:
    """One of ``EYES`` for each value that names a side, however it is spelled."""
    pairs = list(zip(EYES, _SPELLINGS, strict=True))
    return arrays.recode(
        column.words,
        lambda text: next((e for e, spelt in pairs if re.fullmatch(spelt, text)), None),
    )


def is_ocular(data: Dataset) -> Mask:
    """The records whose organ class, location, route or category is that of the eye."""
    found = np.zeros(len(data), dtype=bool)
    for name in data.existing(*_OCULAR):
        found |= data[name].contains(_OCULAR[name])
    return found


@check("GE055", severity="warning", needs="--LAT", judges_blank="--LAT", optional=True)
def which_eye(data: Dataset) -> Iterator[Findings | Note]:
    """An event, treatment or examination of the eye does not say left, right or both.

    The eye is known by the organ class, the location, an ocular route or the word OCULAR in the
    category. It applies where --LAT is collected. An eye study counts the study eye and the other
    eye apart, and this record is in neither.
    """
    among = is_ocular(data) & took_place(data) & data["--LAT"].present.any()
    among &= side_of(data.get("FOCID")).codes < 0
    yield Note(among=among)
    yield flag(
        data,
        among & (side_of(data["--LAT"]).codes < 0),
        "The record is about the eye, and its side is {--LAT}. Please enter left, right or both.",
        about=["--LAT"],
        show=[*topic(data), "--LOC", "--ROUTE"],
    )
