"""The variables that say where a record lies: its subject, site, event, form and repeat keys."""

from collections.abc import Sequence

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Text
from pytest_clinicaldata.readers.columns import text_column
from pytest_clinicaldata.readers.odm.clinical import Clinical
from pytest_clinicaldata.readers.odm.metadata import Version, in_order
from pytest_clinicaldata.readers.odm.store import EVENT, FORM, GROUP, NO_NODE, SUBJECT

LABELS = {
    "USUBJID": "Subject",
    "SubjectKey": "The system's key for the subject",
    "SITEID": "Site",
    "VISIT": "Visit",
}


class Places:
    def __init__(self, file: Clinical, versions: Sequence[Version]) -> None:
        store, self._file = file.store, file
        names = list(store.names)
        # Each array has a last place for NO_NODE.
        self._parents = np.append(np.frombuffer(store.parents, np.int32), np.int32(NO_NODE))
        self._labels = np.append(np.frombuffer(store.labels, np.int32), np.int32(len(names)))
        self._levels = np.array([*(name[0] for name in names), -1], np.int8)[self._labels]
        self._oids = text_column("an OID", [*(name[1] for name in names), None])
        self._keys = text_column("a key", [*(name[2] for name in names), None])
        self._defined = {key: each for v in versions for key, each in v.definitions.items()}
        self._versions = versions

        subjects, sites = store.subjects.values(), file.metadata.sites()
        locations = file.metadata.locations
        self._subject_nodes = np.array(list(store.subjects), np.int32)
        self._subjects = {
            "USUBJID": [each.label for each in subjects],
            "SubjectKey": [each.key for each in subjects],
            "SITEID": [locations.get(s.site) or s.site or sites.get(s.study, "") for s in subjects],
        }
        if self._subjects["SubjectKey"] == self._subjects["USUBJID"]:
            del self._subjects["SubjectKey"]

    def records(self, nodes: Integers) -> dict[str, Integers]:
        """Those of some nodes that are records, by the OID of their group."""
        nodes = nodes[self._levels[nodes] == self._file.record_level]
        codes = self._oids.codes[self._labels[nodes]]
        order = np.argsort(codes, kind="stable")
        found, starts = np.unique(codes[order], return_index=True)
        parts = dict(zip(found.tolist(), np.split(nodes[order], starts[1:]), strict=False))
        oids = arrays.distinct(self._oids)
        return {oids[code]: part for code, part in parts.items() if code >= 0}

    def variables(self, nodes: Integers) -> dict[str, Text]:
        """The subject, site and visit are left out where the file gives none."""
        subject, event, form, groups = self._ancestors(nodes)
        at = np.where(subject < 0, -1, np.searchsorted(self._subject_nodes, subject))
        found = {
            name: arrays.compact(text_column(name, [*values, None])[at])
            for name, values in self._subjects.items()
        }
        found["VISIT"] = arrays.recode(self._of(self._oids, event), self._visit)
        if len(nodes):
            found = {name: text for name, text in found.items() if len(text.categories)}
        if self._file.record_level == FORM:
            unique = arrays.recode(self._of(self._oids, event), self._unique_event_name)
            found["redcap_event_name"] = unique
        else:
            found["StudyEventOID"] = self._of(self._oids, event)
        found["StudyEventRepeatKey"] = self._of(self._keys, event)
        found["FormOID"] = self._of(self._oids, form)
        found["FormRepeatKey"] = self._of(self._keys, form)
        for number, group in enumerate(groups, start=1):
            found[f"Parent{number}RepeatKey"] = self._of(self._keys, group)
        if self._file.record_level == GROUP:
            found["ItemGroupRepeatKey"] = self._of(self._keys, nodes)
        return found

    def visits(self) -> tuple[str, ...]:
        """The values of VISIT in the protocol's order."""
        oids: list[str] = []
        for version in reversed(self._versions):
            protocol = version.get("Protocol")
            parts = in_order(protocol, "StudyEventGroupRef")
            groups = [version.get("StudyEventGroupDef", e.get("StudyEventGroupOID")) for e in parts]
            for holder in (protocol, *groups):
                oids += (e.get("StudyEventOID", "") for e in in_order(holder, "StudyEventRef"))
            oids += (each.get("OID", "") for each in version.all("StudyEventDef"))
        return tuple(dict.fromkeys(filter(None, map(self._visit, oids))))

    def name(self, oid: str, *tags: str) -> str:
        """The Name of a definition of one of these kinds, or else its OID."""
        found = (self._defined[tag, oid] for tag in tags if (tag, oid) in self._defined)
        return " ".join(next((each.get("Name", "") for each in found), "").split()) or oid

    def _visit(self, oid: str) -> str | None:
        """A common event holds the logs, and is no visit. REDCap calls every event common."""
        event = self._defined.get(("StudyEventDef", oid))
        if event is not None and event.get("Type") == "Common" and not event.get("UniqueEventName"):
            return None
        return self.name(oid, "StudyEventDef")

    def _unique_event_name(self, oid: str) -> str:
        event = self._defined.get(("StudyEventDef", oid))
        return ("" if event is None else event.get("UniqueEventName")) or oid.removeprefix("Event.")

    def _of(self, texts: Text, nodes: Integers) -> Text:
        return arrays.compact(texts[self._labels[nodes]])

    def _ancestors(self, nodes: Integers) -> tuple[Integers, Integers, Integers, list[Integers]]:
        """The subject, event and form of each node, and the groups between it and its form."""
        subject, event, form = np.full((3, len(nodes)), NO_NODE, np.int32)
        groups: list[Integers] = []
        current = nodes
        while (current != NO_NODE).any():
            above = self._parents[current]
            level = self._levels[current]
            # ODM 2.0 has no forms, and the outermost group stands for one.
            inner = (level == GROUP) & (self._levels[above] >= FORM)
            subject = np.where(level == SUBJECT, current, subject)
            event = np.where(level == EVENT, current, event)
            form = np.where((level >= FORM) & ~inner, current, form)
            if current is not nodes and inner.any():
                groups.append(np.where(inner, current, NO_NODE))
            current = above
        return subject, event, form, groups
