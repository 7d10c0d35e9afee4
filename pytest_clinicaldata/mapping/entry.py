"""A dataset before it is read: its files and its settings."""

from collections.abc import Iterable
from dataclasses import dataclass

from pytest_clinicaldata.config.datasets import DatasetSettings
from pytest_clinicaldata.config.section import toml_key
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ReadError, suggest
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

    def mistake(self, key: str, cause: str) -> ReadError:
        """The error for a key of its table that does not fit its files."""
        return ReadError(f"{FILE_NAME}: {self.table}.{key}: {cause}")

    def no_variable(self, key: str, name: str, known: Iterable[str], advice: str = "") -> ReadError:
        cause = f"{self.origin} has no variable {name}.{suggest(name, known)}{advice}"
        return self.mistake(key, cause)
