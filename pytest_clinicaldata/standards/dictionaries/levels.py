"""SDTM's variables for the levels of MedDRA."""

import re
from collections.abc import Sequence
from functools import partial

from pytest_clinicaldata.model import check
from pytest_clinicaldata.standards.common.verdicts import Values
from pytest_clinicaldata.standards.dictionaries.meddra import Meddra
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables import Column, Dataset

# For each place in the hierarchy, the variables of its term and of its code.
PLACES = {
    "LLT": ("--LLT", "--LLTCD"),
    "PT": ("--DECOD", "--PTCD"),
    "HLT": ("--HLT", "--HLTCD"),
    "HLGT": ("--HLGT", "--HLGTCD"),
    "SOC": ("--SOC", "--SOCCD"),
    "BODSYS": ("--BODSYS", "--BDSYCD"),
}
PLACE_OF = {variable: place for place, pair in PLACES.items() for variable in pair}
_ANY = "|".join(PLACE_OF)
SHOWN = ("--TERM", "--TRT", "--DECOD")
Codes = dict[str, tuple[str, ...]]
"""For each variable, the codes that its value may stand for."""


def _uses_meddra(study: Study, name: str) -> bool:
    """Elsewhere --DECOD is often the sponsor's own term."""
    return study.domain_of(name) in ("AE", "MH") or study.has(name, "--LLT|--LLTCD|--PTCD")


meddra_check = partial(
    check,
    owner="coder",
    needs=_ANY,
    may_be_blank=_ANY,
    optional=True,
    on_request=True,
    applies=_uses_meddra,
)


def level_of(variable: str) -> str:
    return PLACE_OF[variable].replace("BODSYS", "SOC")


def is_code(variable: str) -> bool:
    return variable.endswith("CD")


def meddra_columns(data: Dataset, variables: Sequence[str] = tuple(PLACE_OF)) -> dict[str, Column]:
    return {name: data[name] for name in data.existing(*variables)}


def _codes(meddra: Meddra, variable: str, value: str) -> tuple[str, ...]:
    level = meddra.levels[level_of(variable)]
    if not is_code(variable):
        return level.named(value)
    code = re.sub(r"\.0*$", "", value)
    return (code,) if code in level.names else ()


def known_codes(meddra: Meddra, values: Values) -> Codes:
    return {name: found for name in values if (found := _codes(meddra, name, values[name]))}
