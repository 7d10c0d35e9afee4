"""What a condition may know beyond its own dataset, and what it answers."""

from dataclasses import dataclass
from typing import Protocol

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.tables.dataset import Dataset


class Named(Protocol):
    @property
    def name(self) -> str: ...


class Datasets(Protocol):
    """The datasets that a subquery can read. A study is one of these."""

    def entry(self, name: str) -> Named: ...

    def dataset(self, name: str) -> Dataset: ...


@dataclass(frozen=True)
class Answer:
    """What a condition says of each record of a dataset."""

    true: Mask
    undecided: Mask
    """Not true, though it may be: the answer rests on parts of dates that are unknown."""
    variables: tuple[str, ...]
    """The dataset's own variables that the condition uses."""
    remarks: tuple[str, ...] = ()
    """Sentences on the values that could not be read as the numbers or dates it compares."""
