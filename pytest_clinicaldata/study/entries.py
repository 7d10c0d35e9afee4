"""Matching a transfer's files with the datasets that study.toml declares."""

from dataclasses import dataclass

from pytest_clinicaldata.config.datasets import DatasetSettings
from pytest_clinicaldata.config.study import Config
from pytest_clinicaldata.readers import Source


@dataclass(frozen=True)
class Entry:
    """A dataset before it is read."""

    name: str
    sources: tuple[Source, ...]
    """Empty if the transfer lacks the dataset."""
    settings: DatasetSettings
    expected: bool
    """Whether study.toml lists it."""


def find_entries(config: Config, sources: list[Source]) -> dict[str, Entry]:
    """Every dataset that is declared or delivered, by lower-case name, in order of name."""
    declared = {name.lower(): DatasetSettings() for name in config.study.datasets}
    declared |= {name.lower(): settings for name, settings in config.datasets.items()}
    return {
        name: Entry(
            name,
            tuple(source for source in sources if source.name == name),
            declared.get(name, DatasetSettings()),
            name in declared,
        )
        for name in sorted({*declared, *(source.name for source in sources)})
    }
