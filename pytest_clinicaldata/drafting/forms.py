"""A dataset as the draft sees it: fields with names, labels and values, and what is proposed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.vocabulary import Synonyms
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset


def phrase(text: str) -> str:
    """Lower-case words, without punctuation or what is in brackets."""
    text = re.sub(r"\(.*?\)|\[.*?\]|<.*?>", " ", text)
    return " ".join(re.findall(r"[^\W_]+", text)).lower()


def words_of(name: str) -> str:
    """The words of a name such as StartDate or start_date."""
    return phrase(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def sql_text(text: str) -> str:
    return "'{}'".format(text.replace("'", "''"))


@dataclass(eq=False)
class Field:
    """One variable, or the several that hold the parts of one date."""

    name: str
    column: Column
    label: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    """What the export's dictionary says that each code means."""
    mapping: dict[str, object] = field(default_factory=dict)
    """How a mapping reads it, if not simply by its name."""

    @cached_property
    def stem(self) -> str:
        """The name without an item prefix such as the IT. of IT.AETERM, or a unit in brackets."""
        name = re.sub(r"\s*[(\[].*[)\]]\W*$", "", self.name) or self.name
        return name if " " in name else name.rpartition(".")[2] or name

    @cached_property
    def code(self) -> str:
        """The stem's letters and digits, in upper case."""
        return re.sub(r"[\W_]", "", self.stem).upper()

    @cached_property
    def words(self) -> str:
        return words_of(self.stem)

    @cached_property
    def seen(self) -> list[str]:
        """The distinct values."""
        return sorted(arrays.distinct(arrays.compact(self.column.key)))

    @property
    def sql(self) -> str:
        """The name in a condition. A plain word is quoted, since it may be a keyword."""
        plain = re.fullmatch(r"[A-Za-z]\w*", self.name, re.ASCII) and not self.name.isalpha()
        return self.name if plain else '"{}"'.format(self.name.replace('"', '""'))

    @property
    def source(self) -> dict[str, object]:
        return self.mapping or {"from": self.name}


@dataclass(eq=False)
class Form:
    """One dataset of the draft."""

    dataset: Dataset
    fields: list[Field]
    """Those that no mapping has taken yet."""
    title: str = ""
    """The words of its name that tell it from the other forms."""
    domain: str = ""
    settings: list[Line] = field(default_factory=list)
    filters: list[Line] = field(default_factory=list)
    """The conditions that make up ``where``."""
    columns: dict[str, Line] = field(default_factory=dict)
    tests: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    taken: dict[str, Field] = field(default_factory=dict)
    """By standard name."""

    @classmethod
    def of(cls, dataset: Dataset) -> Form:
        fields = [
            Field(variable.name, dataset.source(name), variable.label, variable.value_labels)
            for name, variable in dataset.variables.items()
        ]
        return cls(dataset, fields)

    @property
    def name(self) -> str:
        return self.dataset.name

    def named(self, name: str) -> Field | None:
        return next((each for each in self.fields if each.name.upper() == name.upper()), None)

    def drop(self, fields: Iterable[Field | None]) -> None:
        """Keep some fields from being proposed."""
        unwanted = set(fields)
        self.fields = [each for each in self.fields if each not in unwanted]

    @cached_property
    def _own_prefixes(self) -> list[str]:
        """A form's variables often start with its name, or with two letters of their own."""
        starts = Counter(each.code[:2] for each in self.fields if each.stem.isupper())
        name = phrase(self.name).upper().partition(" ")[0]
        return [name, name[-2:], *(start for start, count in starts.most_common(1) if count >= 4)]

    def find(self, synonyms: Synonyms, among: Iterable[Field] | None = None) -> Field | None:
        """The field with the best name, or else the first with a fitting label."""
        fields = list(self.fields if among is None else among)
        dosing = ("EX", "EC") if self.domain in ("EX", "EC") else ()
        prefixes = list(dict.fromkeys((self.domain, *dosing, "", *self._own_prefixes)))
        start = f"(?:{'|'.join(map(re.escape, prefixes))})"
        for names in synonyms.names.split():
            for pattern in (f"{self.domain}(?:{names})", f"{start}(?:{names})"):
                for each in fields:
                    if re.fullmatch(pattern, each.code):
                        return each
        labels = re.compile(f"(?:{start.lower()} )?(?:{synonyms.labels})")
        labelled = (
            each
            for each in fields
            if synonyms.labels and any(map(labels.fullmatch, (phrase(each.label), each.words)))
        )
        return next(labelled, None)

    def propose(self, name: str, found: Field, remark: str = "", **steps: object) -> None:
        """Map a field to a standard name, unless it has that name and needs no step."""
        mapping = found.source | steps
        value = mapping["from"] if mapping.keys() == {"from"} else mapping
        self.taken[name] = found
        self.drop([found])
        if name.endswith("DTC") or not (isinstance(value, str) and value.upper() == name):
            label = f'labelled "{found.label[:60]}"' if found.label not in ("", found.name) else ""
            self.columns[name] = Line(name, value, guess(remark or label))

    def keep_where(self, condition: str, reason: str = "") -> None:
        self.filters.append(Line("where", condition, reason))

    def has(self, name: str) -> bool:
        return name in self.columns or name in self.dataset
