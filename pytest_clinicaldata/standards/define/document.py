"""Reading Define-XML 1.0, 2.0 and 2.1 into one small model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import parse

from pytest_clinicaldata.errors import ReadError

MAX_BYTES = 100 * 2**20
COMPARATORS = ("EQ", "NE", "IN", "NOTIN", "LT", "LE", "GT", "GE")


@dataclass(frozen=True)
class CodeList:
    name: str
    values: frozenset[str]
    dictionary: str = ""
    """The name and version of an external dictionary, whose terms the file does not hold."""


@dataclass(frozen=True)
class Item:
    """What is required of a variable, or of some of its values."""

    name: str
    data_type: str
    length: int | None
    mandatory: bool
    code_list: CodeList | None
    has_no_data: bool = False


@dataclass(frozen=True)
class Comparison:
    variable: str
    comparator: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class ValueLevel:
    """Requirements on the records that meet all the comparisons of any one clause."""

    clauses: tuple[tuple[Comparison, ...], ...]
    item: Item
    variables: tuple[str, ...]
    """The variable described. Version 1.0 does not name it, so there it is each candidate."""


@dataclass(frozen=True)
class DatasetDefinition:
    name: str
    items: tuple[Item, ...]
    keys: tuple[str, ...]
    value_levels: tuple[ValueLevel, ...]
    has_no_data: bool


def read_define(path: Path) -> list[DatasetDefinition]:
    """The datasets that a Define-XML file describes. Entities and the network are never used."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")
        root = parse(path).getroot()
        metadata = None if root is None else root.find("{*}Study/{*}MetaDataVersion")
        if metadata is None:
            raise ValueError("it has no Study and MetaDataVersion, so it is not Define-XML")
        return _Document(metadata).datasets()
    except DefusedXmlException:
        cause = "it declares XML entities, which are refused"
    except ParseError as error:
        cause = f"it is not well-formed XML ({error})"
    except OSError as error:
        cause = str(error.strerror)
    except (ValueError, LookupError) as error:
        cause = str(error)
    raise ReadError(f"{path.name} cannot be used: {cause}.")


def _attribute(element: Element, name: str) -> str:
    """An attribute in any namespace, since each version has its own."""
    found = (value for key, value in element.attrib.items() if key.rpartition("}")[2] == name)
    return next(found, "").strip()


def _whole_number(element: Element, name: str) -> int | None:
    text = _attribute(element, name)
    if text and not text.isdecimal():
        owner = element.get("OID") or element.get("ItemOID")
        raise ValueError(f'{name}="{text}" of {owner} is not a whole number')
    return int(text) if text else None


class _Document:
    def __init__(self, metadata: Element) -> None:
        self._metadata = metadata
        self._by_oid = {(e.tag.rpartition("}")[2], e.get("OID")): e for e in metadata}
        self._code_lists: dict[Element, CodeList] = {}

    def datasets(self) -> list[DatasetDefinition]:
        groups = self._metadata.findall("{*}ItemGroupDef")
        if not groups:
            raise ValueError("it describes no dataset")
        return [self._dataset(group) for group in groups]

    def _follow(self, reference: Element, attribute: str, kind: str) -> Element:
        oid = _attribute(reference, attribute)
        if (kind, oid) not in self._by_oid:
            raise ValueError(f'it refers to the {kind} "{oid}", which it does not define')
        return self._by_oid[kind, oid]

    def _dataset(self, group: Element) -> DatasetDefinition:
        name = _attribute(group, "SASDatasetName") or _attribute(group, "Name")
        references = group.findall("{*}ItemRef")
        items = tuple(map(self._item, references))
        if not name or not all(item.name for item in items):
            raise ValueError(f"{group.get('OID')} or one of its variables has no Name")
        ranked = sorted(
            (rank, item.name)
            for reference, item in zip(references, items, strict=True)
            if (rank := _whole_number(reference, "KeySequence")) is not None
        )
        keys = [key for _, key in ranked] or _attribute(group, "DomainKeys").replace(
            ",", " "
        ).split()
        names = [item.name for item in items]
        levels = (
            level
            for reference, item in zip(references, items, strict=True)
            for level in self._value_levels(reference, item.name, names, ())
        )
        empty = _attribute(group, "HasNoData") == "Yes"
        return DatasetDefinition(name, items, tuple(keys), tuple(levels), empty)

    def _item(self, reference: Element) -> Item:
        definition = self._follow(reference, "ItemOID", "ItemDef")
        codes = definition.find("{*}CodeListRef")
        return Item(
            _attribute(definition, "Name"),
            _attribute(definition, "DataType") or "text",
            _whole_number(definition, "Length"),
            _attribute(reference, "Mandatory") == "Yes",
            None if codes is None else self._codes(self._follow(codes, "CodeListOID", "CodeList")),
            _attribute(reference, "HasNoData") == "Yes",
        )

    def _codes(self, element: Element) -> CodeList:
        if element not in self._code_lists:
            external = element.find("{*}ExternalCodeList")
            named = () if external is None else map(external.get, ("Dictionary", "Version"))
            self._code_lists[element] = CodeList(
                _attribute(element, "Name") or _attribute(element, "OID"),
                frozenset(filter(None, (_attribute(each, "CodedValue") for each in element))),
                " ".join(filter(None, named)),
            )
        return self._code_lists[element]

    def _value_levels(
        self, owner: Element, variable: str, names: list[str], within: tuple[Comparison, ...]
    ) -> Iterator[ValueLevel]:
        pointer = self._follow(owner, "ItemOID", "ItemDef").find("{*}ValueListRef")
        if pointer is None:
            return
        value_list = self._follow(pointer, "ValueListOID", "ValueListDef")
        if within:
            # Version 1.0 nests lists, such as tests within a category, and only an OID says which
            # variable the inner one is about.
            variable = _attribute(value_list, "OID").rpartition(".")[2]
            if variable not in names or any(each.variable == variable for each in within):
                return
        for reference in value_list.findall("{*}ItemRef"):
            item = self._item(reference)
            if clauses := reference.findall("{*}WhereClauseRef"):
                yield ValueLevel(tuple(map(self._clause, clauses)), item, (variable,))
                continue
            clause = (*within, Comparison(variable, "EQ", (item.name,)))
            if results := tuple(name for name in _results_of(variable) if name in names):
                yield ValueLevel((clause,), item, results)
            yield from self._value_levels(reference, variable, names, clause)

    def _clause(self, reference: Element) -> tuple[Comparison, ...]:
        clause = self._follow(reference, "WhereClauseOID", "WhereClauseDef")
        comparisons = tuple(
            Comparison(
                _attribute(self._follow(check, "ItemOID", "ItemDef"), "Name"),
                _attribute(check, "Comparator"),
                tuple((value.text or "").strip() for value in check.findall("{*}CheckValue")),
            )
            for check in clause.findall("{*}RangeCheck")
        )
        if not comparisons or not all(
            c.comparator in COMPARATORS and c.values for c in comparisons
        ):
            raise ValueError(f"the where clause {clause.get('OID')} lacks a comparator or a value")
        return comparisons


def _results_of(variable: str) -> tuple[str, ...]:
    """The variables that a version 1.0 value list on this one may describe."""
    if variable.endswith("TESTCD"):
        return (f"{variable[:2]}ORRES", f"{variable[:2]}STRESC")
    paired = {"QNAM": ("QVAL",), "TSPARMCD": ("TSVAL",), "PARAMCD": ("AVAL", "AVALC")}
    return paired.get(variable, ())
