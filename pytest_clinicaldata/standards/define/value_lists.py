"""Reading value lists. From version 2.0 a where clause selects the records, and in 1.0 a name."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from pytest_clinicaldata.standards.define.definitions import Clause, Comparison, Item, ValueLevel
from pytest_clinicaldata.standards.define.elements import Elements, attribute

_TOPIC = re.compile(r"\w\wTESTCD|QNAM|TSPARMCD|PARAMCD")
_TOPIC_NAME = re.compile(r"\w\wTEST|QLABEL|TSPARM|PARAM")
_CATEGORY = re.compile(r"\w\w(S?CAT|SPEC|METHOD|LOC|POS|OBJ)|PARCAT\d")
_RESULTS = {"QNAM": ("QVAL",), "TSPARMCD": ("TSVAL",), "PARAMCD": ("AVAL", "AVALC")}
_DEEPEST = 4
_UNCLEAR = "A value list that does not say which records or which variable it describes"


@dataclass(frozen=True)
class ValueLists:
    """The value lists of one dataset."""

    elements: Elements
    items: dict[str, Item]
    """The dataset's variables by name."""

    def on(self, owner: Element, variable: str) -> Iterator[tuple[Element, ValueLevel]]:
        """The requirements that hang on a variable, each with its ItemRef."""
        value_list = self.elements.value_list(owner)
        if value_list is None:
            return
        named = []
        for reference in value_list.findall("{*}ItemRef"):
            if not (pointers := reference.findall("{*}WhereClauseRef")):
                named.append(reference)
                continue
            item = self.elements.item(reference, variable)
            clauses = tuple(filter(None, map(self.elements.clause, pointers)))
            if item and clauses:
                yield reference, ValueLevel(clauses, item, (variable,))
        topics = self._like(_TOPIC)
        if _TOPIC_NAME.fullmatch(variable):
            yield from self._by_name(named, variable, [*topics, variable], [()])
        elif variable in topics or _CATEGORY.fullmatch(variable):
            yield from self._by_name(named, variable, [variable], [()])
        else:
            yield from self._by_name(named, variable, topics, [()], (variable,))

    def _by_name(
        self,
        references: Sequence[Element],
        variable: str,
        selectors: Sequence[str],
        within: Sequence[Clause],
        described: tuple[str, ...] = (),
    ) -> Iterator[tuple[Element, ValueLevel]]:
        """Each item is named after a value that one of the ``selectors`` has."""
        for reference in references:
            if (item := self.elements.item(reference, variable)) is None:
                continue
            values = (item.name, "") if item.name == "NULL" else (item.name,)
            clauses = [
                (*outer, Comparison(name, "EQ", values, self.items[name].numeric))
                for outer in within
                for name in selectors
                if all(each.variable != name for each in outer)
            ]
            inner = self.elements.value_list(reference)
            results = described or (self._results(clauses[0]) if clauses else ())
            if clauses and results:
                yield reference, ValueLevel(tuple(clauses), item, results)
            elif inner is None:
                self.elements.pass_over(variable, _UNCLEAR)
            if inner is not None and clauses and len(clauses[0]) < _DEEPEST:
                nested, by = inner.findall("{*}ItemRef"), self._selectors(inner, clauses[0])
                yield from self._by_name(nested, variable, by, clauses, described)
            elif inner is not None:
                self.elements.pass_over(variable, _UNCLEAR)

    def _selectors(self, inner: Element, outer: Clause) -> list[str]:
        """The innermost list is of tests, and any other is of a kind of category."""
        used = {each.variable for each in outer}
        hinted = attribute(inner, "OID").rpartition(".")[2]
        if hinted in self.items.keys() - used and (
            _TOPIC.fullmatch(hinted) or _CATEGORY.fullmatch(hinted)
        ):
            return [hinted]
        topics = [name for name in self._like(_TOPIC) if name not in used]
        lists = (self.elements.value_list(each) for each in inner.findall("{*}ItemRef"))
        if all(each is None for each in lists):
            return topics or self._like(_CATEGORY)
        return [*self._like(_CATEGORY), *topics]

    def _results(self, clause: Clause) -> tuple[str, ...]:
        """The variables that a list of tests may describe."""
        for topic in (each.variable for each in clause if _TOPIC.fullmatch(each.variable)):
            names = _RESULTS.get(topic, (f"{topic[:2]}ORRES", f"{topic[:2]}STRESC"))
            return tuple(name for name in names if name in self.items)
        return ()

    def _like(self, pattern: re.Pattern[str]) -> list[str]:
        return list(filter(pattern.fullmatch, self.items))
