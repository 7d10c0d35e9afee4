"""The elements of a Define-XML by OID, with a record of those that cannot be used."""

from xml.etree.ElementTree import Element

from pytest_clinicaldata.readers.numbers import whole_number
from pytest_clinicaldata.standards.define.definitions import (
    NUMERIC,
    Clause,
    CodeList,
    Comparison,
    Item,
    Remark,
)

_COMPARATORS = ("EQ", "NE", "IN", "NOTIN", "LT", "LE", "GT", "GE")
_UNENFORCED_ATTRIBUTES = {
    "SignificantDigits": "Significant digits",
    "MethodOID": "Derivations",
    "ComputationMethodOID": "Derivations",
}


def attribute(element: Element, name: str) -> str:
    """An attribute in any namespace, since each version has its own."""
    found = (value for key, value in element.attrib.items() if key.rpartition("}")[2] == name)
    return next(found, "").strip()


def is_yes(element: Element, name: str) -> bool:
    return attribute(element, name).lower() == "yes"


class Elements:
    def __init__(self, metadata: Element) -> None:
        self.dataset = ""
        """The one that is being read, to which remarks belong."""
        self.flaws: dict[Remark, None] = {}
        self.unenforced: dict[Remark, None] = {}
        self._by_oid: dict[tuple[str, str], list[Element]] = {}
        for each in metadata:
            key = (each.tag.rpartition("}")[2], attribute(each, "OID"))
            self._by_oid.setdefault(key, []).append(each)
        self._followed: set[tuple[str, str]] = set()
        self._code_lists: dict[Element, CodeList] = {}

    def flaw(self, place: str, text: str) -> None:
        self.flaws[Remark(self.dataset, place, text)] = None

    def pass_over(self, place: str, part: str) -> None:
        self.unenforced[Remark(self.dataset, place, part)] = None

    def unused(self, kind: str) -> list[str]:
        return [key[1] for key in self._by_oid if key[0] == kind and key not in self._followed]

    def follow(self, reference: Element | None, kind: str) -> Element | None:
        """The definition that a reference points to, if the file has it."""
        if reference is None:
            return None
        oid = attribute(reference, f"{kind.removesuffix('Def')}OID")
        self._followed.add((kind, oid))
        found = self._by_oid.get((kind, oid))
        if not found:
            self.flaw(oid, f'The {kind} "{oid}" is referred to and not defined')
            return None
        if len(found) > 1 and len({_content(each) for each in found}) > 1:
            self.flaw(oid, f'The {kind} "{oid}" is defined in several ways, and the last is used')
        return found[-1]

    def whole_number(self, element: Element, name: str) -> int | None:
        text = attribute(element, name)
        number = whole_number(text)
        if text and number is None:
            owner = attribute(element, "OID") or attribute(element, "ItemOID")
            self.flaw(owner, f'{name}="{text}" of {owner} is not a whole number')
        return number

    def item(self, reference: Element, variable: str = "") -> Item | None:
        """What an ItemRef requires. ``variable`` is the one whose values it is about, if any."""
        definition = self.follow(reference, "ItemDef")
        if definition is None:
            return None
        name, oid = attribute(definition, "Name"), attribute(definition, "OID")
        if not name:
            self.flaw(oid, f'The ItemDef "{oid}" has no Name')
            return None
        codes = self.follow(definition.find("{*}CodeListRef"), "CodeList")
        item = Item(
            name,
            _data_type(definition),
            self.whole_number(definition, "Length"),
            is_yes(reference, "Mandatory"),
            None if codes is None else self._codes(codes),
            is_yes(reference, "HasNoData"),
        )
        for key, part in _UNENFORCED_ATTRIBUTES.items():
            if attribute(reference, key) or attribute(definition, key):
                self.pass_over(variable or name, part)
        if definition.find("{*}RangeCheck") is not None:
            self.pass_over(variable or name, "Range checks")
        return item

    def value_list(self, reference: Element) -> Element | None:
        """The ValueListDef that hangs on an ItemRef's definition."""
        definition = self.follow(reference, "ItemDef")
        pointer = None if definition is None else definition.find("{*}ValueListRef")
        return self.follow(pointer, "ValueListDef")

    def clause(self, reference: Element) -> Clause | None:
        """A part of a clause would select too many records, so it is whole or it is None."""
        clause = self.follow(reference, "WhereClauseDef")
        if clause is None:
            return None
        checks = clause.findall("{*}RangeCheck")
        subjects = [self.follow(check, "ItemDef") for check in checks]
        comparisons = tuple(
            Comparison(
                attribute(subject, "Name"),
                attribute(check, "Comparator").upper(),
                tuple((value.text or "").strip() for value in check.findall("{*}CheckValue")),
                _data_type(subject) in NUMERIC,
            )
            for check, subject in zip(checks, subjects, strict=True)
            if subject is not None
        )
        if not checks or not all(c.comparator in _COMPARATORS and c.values for c in comparisons):
            oid = attribute(clause, "OID")
            self.flaw(oid, f'The where clause "{oid}" lacks a comparator or a value')
            return None
        return comparisons if len(comparisons) == len(checks) else None

    def _codes(self, element: Element) -> CodeList:
        if element not in self._code_lists:
            external = element.find("{*}ExternalCodeList")
            named = () if external is None else map(external.get, ("Dictionary", "Version"))
            terms = {attribute(each, "CodedValue"): each for each in element}
            terms.pop("", None)
            self._code_lists[element] = CodeList(
                attribute(element, "Name") or attribute(element, "OID"),
                frozenset(terms),
                " ".join(filter(None, named)),
                _nci_code(element),
                frozenset(value for value, each in terms.items() if is_yes(each, "ExtendedValue")),
                tuple((value, code) for value, each in terms.items() if (code := _nci_code(each))),
            )
        return self._code_lists[element]


def _nci_code(element: Element) -> str:
    aliases = (each for each in element if each.get("Context") == "nci:ExtCodeID")
    return next((attribute(each, "Name") for each in aliases), "")


def _data_type(definition: Element) -> str:
    return attribute(definition, "DataType") or "text"


def _content(element: Element) -> tuple[object, ...]:
    return tuple((e.tag, frozenset(e.items()), (e.text or "").strip()) for e in element.iter())
