"""A dataset before it is read: its files and its settings."""

from dataclasses import dataclass

from pytest_clinicaldata.config.datasets import DatasetSettings
from pytest_clinicaldata.config.section import toml_key
from pytest_clinicaldata.readers import ReadOptions, Source


@dataclass(frozen=True)
class Entry:
    """A dataset before it is read."""

    name: str
    sources: tuple[Source, ...]
    """Empty if the transfer lacks the dataset."""
    settings: DatasetSettings
    expected: bool
    """Whether study.toml lists it."""
    options: ReadOptions
    problem: str = ""
    """Why its files cannot be read as one dataset."""

    @property
    def table(self) -> str:
        """The name of its table in study.toml."""
        return f"datasets.{toml_key(self.name)}"

    @property
    def origin(self) -> str:
        """Its files, as messages name them."""
        more = f" and {len(self.sources) - 3} more" if len(self.sources) > 3 else ""
        return ", ".join(map(str, self.sources[:3])) + more
