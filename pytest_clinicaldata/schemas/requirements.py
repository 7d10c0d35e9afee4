"""The words in which the domain schemas state their variables."""

from dataclasses import dataclass

import pandera.pandas as pa

from pytest_clinicaldata.rules.vocabulary import CHAR, ISO_8601, NUM
from pytest_clinicaldata.schemas.descriptions import DESCRIPTIONS
from pytest_clinicaldata.tables.dataset import standard_name
from pytest_clinicaldata.tables.standard import standard_kind

SUBJECT = "STUDYID DOMAIN USUBJID --SEQ"
VISIT = "VISITNUM VISIT VISITDY EPOCH"
PERIOD = "--STDTC --ENDTC --STDY --ENDY"

_CORE = "Core: "
_TYPES = {"number": NUM, "date": ISO_8601}


@dataclass(frozen=True)
class Requirement:
    codes: tuple[str, ...] = ()
    required: bool = False
    filled: bool = False


def variable(*codes: str, required: bool = False, filled: bool = False) -> Requirement:
    """What a variable must satisfy. It is limited to ``codes``, in any letter case, if any.

    ``required``: some dataset of the domain must have it. ``filled``: where it exists, every
    record must have a value.
    """
    return Requirement(codes, required, filled)


def domain_schema(
    domain: str, title: str, names: str, *, core: dict[str, str], **stated: Requirement
) -> pa.DataFrameSchema:
    """A domain's variables. The package adds the rules.

    ``names`` lists the standard variables, with ``--`` for the domain. ``core`` names those
    without which a record cannot be examined, by what they tell: ``A|B`` is either.
    """
    requirements = {standard_name(name, domain): each for name, each in stated.items()}
    roles = {
        standard_name(name, domain): role
        for role, options in core.items()
        for name in options.split("|")
    }
    listed = (standard_name(name, domain) for name in names.split())
    columns = {
        name: _column(domain, name, requirements.get(name, Requirement()), roles.get(name))
        for name in (*listed, *requirements)
    }
    schema = pa.DataFrameSchema(name=domain, title=title)
    # Its constructor would make a deep copy of each column, at every start.
    schema.columns = columns
    return schema


def _column(domain: str, name: str, stated: Requirement, role: str | None) -> pa.Column:
    code = f"{domain}_{name}_allowed"
    return pa.Column(
        _TYPES.get(standard_kind(name, domain) or "", CHAR),
        [pa.Check.code_list(codes=list(stated.codes), error=code)] if stated.codes else [],
        name=name,
        nullable=not stated.filled,
        required=stated.required,
        coerce=True,
        title=role and _CORE + role,
        description=DESCRIPTIONS.get(name) or DESCRIPTIONS["--" + name.removeprefix(domain)],
    )


def core_variables(schema: pa.DataFrameSchema) -> dict[str, list[str]]:
    """What each record must tell, such as ``date``, and the variables of which one must tell it."""
    core: dict[str, list[str]] = {}
    for name, column in schema.columns.items():
        if (column.title or "").startswith(_CORE):
            core.setdefault(column.title.removeprefix(_CORE), []).append(name)
    return core
