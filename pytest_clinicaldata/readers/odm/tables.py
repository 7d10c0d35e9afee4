"""An ODM file's records as tables: one an item group or, for REDCap, one a form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask, Text
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers import limits
from pytest_clinicaldata.readers.columns import distinct_names, frame_of, text_column, trim
from pytest_clinicaldata.readers.design import Field
from pytest_clinicaldata.readers.odm.clinical import REASON, UNIT, Clinical
from pytest_clinicaldata.readers.odm.fields import fields_of
from pytest_clinicaldata.readers.odm.metadata import Version, in_order
from pytest_clinicaldata.readers.odm.places import LABELS, Places
from pytest_clinicaldata.readers.odm.store import EXISTS, FORM, NO_NODE
from pytest_clinicaldata.readers.table import Table, Variable, dataset_name

QUERIES = "queries"
VERSION = "MetaDataVersionOID"


@dataclass(frozen=True)
class Group:
    """One dataset of the file."""

    table: Table
    items: tuple[str, ...] = ()
    """The variables that are items. The others say where a record lies, or hold units."""
    fields: tuple[Field, ...] = ()
    domain: str = ""


@dataclass(frozen=True)
class Export:
    groups: dict[str, Group]
    """By name, with any queries under ``QUERIES``."""
    visits: tuple[str, ...]
    """The values of VISIT in the protocol's order. Empty if the file has no metadata."""
    subjects: int
    metadata_files: tuple[Path, ...] = ()
    """The other files that its metadata came from."""


def tabulate(file: Clinical) -> Export:
    return _Tabulation(file).export()


class _Tabulation:
    def __init__(self, file: Clinical) -> None:
        self._file = file
        self._versions = [file.metadata.version(named) for named in file.versions]
        self._places = Places(file, self._versions)
        self._tag = "FormDef" if file.record_level == FORM else "ItemGroupDef"
        self._row_of = np.full(len(file.store.states), -1, np.int32)

    def export(self) -> Export:
        store = self._file.store
        surviving = store.surviving()
        existing = surviving & (np.frombuffer(store.states, np.uint8) == EXISTS)
        records = self._places.records(np.flatnonzero(existing).astype(np.int32))
        names = self._names(list(records))
        groups = {names[oid]: self._group(oid, names[oid], nodes) for oid, nodes in records.items()}
        if (queries := self._queries(surviving)) is not None:
            groups[QUERIES] = Group(queries)
        return Export(groups, self._places.visits(), int(existing[list(store.subjects)].sum()))

    def _names(self, oids: list[str]) -> dict[str, str]:
        """Groups that share a Name go by their OIDs, whichever of them have records so far."""
        names = {oid: oid for oid in oids}
        for each in (each for version in self._versions for each in version.all(self._tag)):
            oid = each.get("OID", "")
            names[oid] = trim(each.get("FormName") or each.get("Name", "")) or oid
        if self._tag == "FormDef":
            names = {oid: name.removeprefix("Form.") or name for oid, name in names.items()}
        uses = Counter([QUERIES, *map(dataset_name, names.values())])
        chosen = [names[oid] if uses[dataset_name(names[oid])] == 1 else oid for oid in oids]
        return dict(zip(oids, distinct_names(chosen, [QUERIES], dataset_name), strict=True))

    def _references(self, oid: str, version: Version) -> Iterator[tuple[Element, Element]]:
        """Each ItemRef of a table, with its ItemGroupDef."""
        groups = [version.get(self._tag, oid)]
        if self._tag == "FormDef":
            parts = in_order(groups[0], "ItemGroupRef")
            groups = [version.get("ItemGroupDef", each.get("ItemGroupOID")) for each in parts]
        return ((each, group) for group in groups for each in in_order(group, "ItemRef"))

    def _group(self, oid: str, name: str, nodes: Integers) -> Group:
        file = self._file
        self._row_of[nodes] = np.arange(len(nodes))
        numbers = np.frombuffer(file.store.versions, np.int32)[nodes]
        versions = {int(number): self._versions[number] for number in np.unique(numbers)}
        logs = file.store.logs.get(oid, {})
        defined = [
            (number, reference.get("ItemOID", ""), reference, group)
            for number, version in versions.items()
            for reference, group in self._references(oid, version)
            if reference.get("ItemOID")
        ]
        items = list(dict.fromkeys([*(d[1] for d in defined), *(k.split("\0")[0] for k in logs)]))
        limits.check_shape(len(nodes), len(items))

        places = self._places.variables(nodes)
        wanted = [self._places.name(item, "ItemDef") for item in items]
        # An item takes the place of the site or the visit, and never that of the subject or a key.
        taken = {each.upper() for each in wanted} & {"SITEID", "VISIT"}
        columns = {key: text for key, text in places.items() if key not in taken}
        names = dict(zip(items, distinct_names(wanted, [*columns, VERSION]), strict=True))
        blanks: dict[str, Field] = {}
        for item, variable in names.items():
            columns[variable] = self._values(oid, item, nodes)
            beside = {
                "unit": self._units(oid, item, nodes, list(versions.values()), columns[variable]),
                "reason": self._values(oid, item + REASON, nodes)
                if item + REASON in logs
                else None,
            }
            blanks[item] = Field(variable, name, several=item in file.several)
            for what, text in beside.items():
                if text is not None:
                    used = [*columns, *names.values()]
                    (own,) = distinct_names([f"{variable}_{what.upper()}"], used)
                    columns[own] = text
                    blanks[item] = replace(blanks[item], **{what: own})  # type: ignore[arg-type]

        variants: dict[str, list[tuple[Field, set[int]]]] = {}
        for number, item, reference, group in defined:
            blank = blanks[item]
            blank = replace(blank, unit=names.get(reference.get("UnitsItemOID", ""), blank.unit))
            known = variants.setdefault(item, [])
            for field in fields_of(blank, reference, group, versions[number], file.metadata.units):
                if not any(field == other for other, _ in known):
                    known.append((field, set()))
                next(where for other, where in known if other == field).add(number)
        labels = [oid for _, oid in file.versions]
        fields = []
        for field, where in (each for known in variants.values() for each in known):
            if len(where) < len(versions):
                if VERSION not in columns:
                    columns[VERSION] = arrays.compact(arrays.encode(numbers, labels))
                version = (VERSION, frozenset(labels[number] for number in where))
                field = replace(field, within=(*field.within, version))
            fields.append(field)

        definition = list(versions.values())[-1].get(self._tag, oid)
        table = _table(columns, fields, trim(definition.get("Name", "")))
        table = replace(table, missing=tuple(file.metadata.missing_codes))
        return Group(table, tuple(names.values()), tuple(fields), definition.get("Domain", ""))

    def _values(self, oid: str, item: str, nodes: Integers) -> Text:
        log = self._file.store.logs.get(oid, {}).pop(item, None)
        if log is None:
            return arrays.constant(None, len(nodes))
        text, replaced = log.values(self._row_of, len(nodes))
        if self._file.revises or not len(replaced):
            return text
        # Two records that lack repeat keys would otherwise be one, and the first would be lost.
        if len(twice := np.intersect1d(replaced, self._file.store.reopened)):
            place = self._places.variables(twice[:1])
            subject = f" of subject {place['USUBJID'][0]}" if "USUBJID" in place else ""
            raise ReadError(
                f"{item.split(chr(0))[0]} has two values in one {oid} record{subject}. A snapshot "
                "gives each value once, and tells the records of a group apart by repeat keys."
            )
        return text

    def _units(
        self, oid: str, item: str, nodes: Integers, versions: Sequence[Version], values: Text
    ) -> Text | None:
        """The unit that each value came with, or else the only one of its definition."""
        allowed = {
            each.get("MeasurementUnitOID", "")
            for version in versions
            for each in version.get("ItemDef", item).iterfind("MeasurementUnitRef")
        }
        if not allowed and item + UNIT not in self._file.store.logs.get(oid, {}):
            return None
        units = self._values(oid, item + UNIT, nodes)
        if len(allowed) == 1:
            units = arrays.filled(units, allowed.pop())
        symbols = [self._file.metadata.units.get(unit) or unit for unit in arrays.distinct(units)]
        return arrays.compact(arrays.encode(np.where(values.codes < 0, -1, units.codes), symbols))

    def _queries(self, surviving: Mask) -> Table | None:
        kept = {
            place: query
            for place, query in self._file.queries.items()
            if place[0] == NO_NODE or surviving[place[0]]
        }
        if not kept:
            return None
        places = self._places.variables(np.array([node for node, _, _ in kept], np.int32))
        nothing, name = arrays.constant(None, len(kept)), self._places.name
        columns = {
            "USUBJID": places.get("USUBJID", nothing),
            "STATUS": text_column("a query", [each.status for each in kept.values()]),
            "VISIT": places.get("VISIT", nothing),
            "FORM": arrays.recode(places["FormOID"], lambda oid: name(oid, "FormDef", self._tag)),
            "ITEM": text_column("a query", [name(item, "ItemDef") for _, item, _ in kept]),
            "TEXT": text_column("a query", [each.text for each in kept.values()]),
            "OPENED": text_column("a query", [each.opened for each in kept.values()]),
        }
        return _table(columns, (), "Queries")


def _table(columns: dict[str, Text], fields: Sequence[Field], label: str) -> Table:
    variables = {name: Variable(name, LABELS.get(name, "")) for name in columns}
    for field in fields:
        labels = {**variables[field.name].value_labels, **field.choices}
        variables[field.name] = Variable(field.name, field.label, value_labels=labels)
    return Table(frame_of(columns), tuple(variables.values()), label)
