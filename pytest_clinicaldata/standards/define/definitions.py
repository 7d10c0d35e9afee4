"""What a Define-XML says, in the same terms for each of its versions."""

from dataclasses import dataclass
from typing import NamedTuple

NUMERIC = {"integer": int, "float": float, "double": float}


@dataclass(frozen=True)
class CodeList:
    name: str
    values: frozenset[str]
    dictionary: str = ""
    """The name and version of an external dictionary, whose terms the file does not hold."""
    nci_code: str = ""
    """The list of CDISC's terminology that it draws on."""
    extensions: frozenset[str] = frozenset()
    """The values that are marked as the sponsor's additions to that list."""
    concepts: tuple[tuple[str, str], ...] = ()
    """Values, each with the code of its concept in that list."""


@dataclass(frozen=True)
class Item:
    """What is required of a variable, or of some of its values."""

    name: str
    data_type: str
    length: int | None
    mandatory: bool
    code_list: CodeList | None
    has_no_data: bool = False

    @property
    def numeric(self) -> bool:
        return self.data_type in NUMERIC


@dataclass(frozen=True)
class Comparison:
    variable: str
    comparator: str
    values: tuple[str, ...]
    numeric: bool = False


Clause = tuple[Comparison, ...]


@dataclass(frozen=True)
class ValueLevel:
    """Requirements on the records that meet all the comparisons of any one clause."""

    clauses: tuple[Clause, ...]
    item: Item
    variables: tuple[str, ...]
    """The variable described. Version 1.0 may not name it, and there it is each candidate."""


@dataclass(frozen=True)
class DatasetDefinition:
    name: str
    items: tuple[Item, ...]
    keys: tuple[str, ...]
    qualifier_keys: tuple[str, ...]
    """The QNAMs of supplemental qualifiers that are a part of the key."""
    value_levels: tuple[ValueLevel, ...]
    has_no_data: bool

    def described(self) -> list[tuple[str, Item]]:
        """Each variable's name with its own definition, and then with those of its values."""
        own = [(item.name, item) for item in self.items]
        return own + [(level.variables[0], level.item) for level in self.value_levels]


class Remark(NamedTuple):
    dataset: str
    place: str
    """A variable, or an OID."""
    text: str


@dataclass(frozen=True)
class Define:
    datasets: tuple[DatasetDefinition, ...]
    flaws: tuple[Remark, ...]
    """Faults of the file, each of which costs only the requirement that it is in."""
    unenforced: tuple[Remark, ...]
    """What the file states soundly, and no test judges."""
