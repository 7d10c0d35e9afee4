"""A field of a dataset as its rules see it, and what a rule says of the records."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pytest_clinicaldata.arrays import Floats, Mask, Text
from pytest_clinicaldata.readers.design import Field, Logic
from pytest_clinicaldata.standards.forms.evaluation import Evaluation
from pytest_clinicaldata.standards.forms.records import Records


@dataclass(frozen=True)
class Judgement:
    """Masks over the records of the dataset's files."""

    among: Mask
    faults: Mask
    message: str
    """``{value}`` in it is the value, and ``{field}`` its name."""
    undecided: Mask | bool = False
    show: Sequence[str] = ()
    against: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Question:
    """A field, or a group of checkboxes, in one dataset."""

    records: Records
    field: Field
    boxes: tuple[str, ...]
    evaluation: Callable[[Logic], Evaluation]

    @property
    def name(self) -> str:
        return self.field.box_of or self.field.name

    @property
    def variables(self) -> list[str]:
        return [self.records.columns[name.lower()] for name in self.boxes or [self.field.name]]

    @property
    def values(self) -> Text:
        return self.records.values(self.field.name)

    @property
    def has_value(self) -> Mask:
        if self.boxes:
            return np.asarray(np.logical_or.reduce([*map(self.records.ticked, self.boxes)]))
        return np.asarray(self.values.codes >= 0)

    @property
    def answered(self) -> Mask:
        """A missing-data code is an answer. A group of checkboxes has further boxes for them."""
        records = self.records
        if self.boxes:
            boxes = (name for name in records.columns if name.startswith(f"{self.name.lower()}___"))
            return np.asarray(np.logical_or.reduce([*map(records.ticked, boxes)]))
        given = (records.text(name).codes >= 0 for name in (self.field.name, self.field.reason))
        return np.asarray(np.logical_or.reduce(list(given)))


Rule = Callable[[], Judgement]
