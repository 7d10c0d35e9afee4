"""What a condition may know beyond its own dataset."""

from typing import Protocol

from pytest_clinicaldata.tables.dataset import Dataset


class Named(Protocol):
    @property
    def name(self) -> str: ...


class Datasets(Protocol):
    """The datasets that a subquery can read. A study is one of these."""

    def entry(self, name: str) -> Named: ...

    def dataset(self, name: str) -> Dataset: ...
