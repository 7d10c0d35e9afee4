"""Reading Define-XML 1.0, 2.0 and 2.1."""

import re
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import parse

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers import Source
from pytest_clinicaldata.readers.archives import unpacked
from pytest_clinicaldata.standards.define.definitions import DatasetDefinition, Define, ValueLevel
from pytest_clinicaldata.standards.define.elements import Elements, attribute, is_yes
from pytest_clinicaldata.standards.define.value_lists import ValueLists

MAX_BYTES = 100 * 2**20
_QUALIFIER_KEY = re.compile(r"(?:SUPP\w*\.QNAM|SUPP\w*|QNAM)\.(\w+)", re.IGNORECASE)


def read_define(source: Source) -> Define:
    """What a Define-XML file describes. Entities and the network are never used."""
    try:
        with unpacked(source) as plain:
            if plain.path.stat().st_size > MAX_BYTES:
                raise ValueError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")
            root = parse(plain.path).getroot()
        metadata = None if root is None else root.find("{*}Study/{*}MetaDataVersion")
        if metadata is None:
            raise ValueError("it has no Study and MetaDataVersion, so it is not Define-XML")
        return _Document(metadata).read()
    except DefusedXmlException:
        cause = "it declares XML entities, which are refused"
    except ParseError as error:
        cause = f"it is not well-formed XML ({error})"
    except OSError as error:
        cause = str(error.strerror)
    except (ValueError, LookupError, ReadError) as error:
        cause = str(error).removesuffix(".")
    raise ReadError(f"{source.file} cannot be used: {cause}.")


class _Document:
    def __init__(self, metadata: Element) -> None:
        self._groups = metadata.findall("{*}ItemGroupDef")
        self._elements = Elements(metadata)
        self._qualifier_keys: dict[tuple[str, str], list[str]] = {}
        """By the name and the domain of the dataset that a SUPP-- dataset qualifies."""

    def read(self) -> Define:
        elements = self._elements
        datasets = list(filter(None, map(self._dataset, self._groups)))
        if not datasets:
            raise ValueError("it describes no dataset")
        elements.dataset = ""
        for oid in elements.unused("ValueListDef"):
            elements.pass_over(oid, "A value list that no variable refers to")
        names = {each.name.upper() for each in datasets}
        keyed = tuple(self._with_qualifier_keys(each, names) for each in datasets)
        return Define(keyed, tuple(elements.flaws), tuple(elements.unenforced))

    def _dataset(self, group: Element) -> DatasetDefinition | None:
        elements = self._elements
        name = elements.dataset = attribute(group, "SASDatasetName") or attribute(group, "Name")
        if not name:
            oid = attribute(group, "OID")
            elements.flaw(oid, f'The ItemGroupDef "{oid}" has no Name')
            return None
        references = group.findall("{*}ItemRef")
        items = {each: item for each in references if (item := elements.item(each))}
        lists = ValueLists(elements, {item.name: item for item in items.values()})
        levels = [level for each, item in items.items() for level in lists.on(each, item.name)]
        for reference, level in levels:
            if attribute(reference, "KeySequence") and not is_yes(group, "HasNoData"):
                self._note_qualifier_key(group, level)

        keys, qualifiers = self._keys(group, {each: item.name for each, item in items.items()})
        return DatasetDefinition(
            name,
            tuple(items.values()),
            tuple(keys),
            tuple(qualifiers),
            tuple(level for _, level in levels),
            is_yes(group, "HasNoData"),
        )

    def _keys(self, group: Element, names: dict[Element, str]) -> tuple[list[str], list[str]]:
        """The key's variables, and its supplemental qualifiers."""
        elements = self._elements
        ranked = [each for each in group.findall("{*}ItemRef") if attribute(each, "KeySequence")]
        if not names.keys() >= set(ranked):
            # The rest of a key would take sound records for repeats.
            elements.pass_over("", "The key, one of whose variables is not defined")
            return [], []
        if ranked:
            ranks = {each: elements.whole_number(each, "KeySequence") or 0 for each in ranked}
            return [names[each] for each in sorted(ranked, key=lambda e: (ranks[e], names[e]))], []
        keys, qualifiers = [], []
        for key in filter(None, re.split(r"[\s,;]+", attribute(group, "DomainKeys"))):
            if qualifier := _QUALIFIER_KEY.fullmatch(key):
                qualifiers.append(qualifier[1])
                continue
            keys.append(key)
            if key.upper() not in map(str.upper, names.values()):
                elements.flaw(key, f"The key names {key}, which is not one of its variables")
        return keys, qualifiers

    def _note_qualifier_key(self, group: Element, level: ValueLevel) -> None:
        name = self._elements.dataset.upper()
        if not name.startswith("SUPP"):
            self._elements.pass_over(level.variables[0], "A key on some values of a variable")
            return
        selecting = (each for clause in level.clauses for each in clause)
        found = [
            value
            for each in selecting
            if each.variable == "QNAM" and each.comparator in ("EQ", "IN")
            for value in each.values
        ]
        parent = (name.removeprefix("SUPP"), attribute(group, "Domain").upper())
        self._qualifier_keys.setdefault(parent, []).extend(found or [level.item.name])

    def _with_qualifier_keys(
        self, dataset: DatasetDefinition, names: set[str]
    ) -> DatasetDefinition:
        """SUPPQS qualifies the parts of QS, unless a dataset has that very name."""
        own, keys = dataset.name.upper(), list(dataset.qualifier_keys)
        for (parent, domain), found in self._qualifier_keys.items():
            if own == parent or (parent not in names and own[:2] in (parent, domain)):
                keys += found
        return replace(dataset, qualifier_keys=tuple(dict.fromkeys(keys)))
