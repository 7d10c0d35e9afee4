"""Finding a study's data transfers."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from fnmatch import fnmatchcase
from pathlib import Path

from pytest_clinicaldata.config.study import FILE_NAME, Config
from pytest_clinicaldata.errors import ConfigError, suggest
from pytest_clinicaldata.readers import Source, list_sources

CURRENT = "current"
"""The name of the transfer when the datasets are not in transfer folders."""
REPORTS_FOLDER = "clinicaldata-reports"
HISTORY_FOLDER = "history"
REVIEW_FOLDER = "review"
_DATES = (
    (re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"), "%Y%m%d"),
    (re.compile(r"(?<!\d)(\d\d)[-_]?([A-Za-z]{3})[-_]?(\d{4})(?!\d)"), "%d%b%Y"),
)


@dataclass(frozen=True)
class Transfer:
    """One delivery of a study's data."""

    name: str
    folder: Path
    date: date | None


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts transfer10 after transfer9."""
    parts = re.findall(r"(\d*)(\D*)", name.casefold())
    return [(int(digits) if digits else -1, letters) for digits, letters in parts]


def data_sources(folder: Path, study_folder: Path, config: Config) -> list[Source]:
    """The datasets in a folder, less the study's specification and what it ignores."""
    spec = (study_folder / config.study.spec).resolve() if config.study.spec else None
    return [
        source
        for source in list_sources(folder)
        if source.path.resolve() != spec and not _ignored(config, source.name, source.path.name)
    ]


def find_transfers(study_folder: Path, config: Config) -> list[Transfer]:
    """The transfers in natural order. Datasets that lie in the data folder itself come last."""
    data = study_folder / config.study.data
    if not data.is_dir():
        folders = [path.name for path in study_folder.iterdir() if path.is_dir()]
        raise ConfigError(
            f"{study_folder / FILE_NAME}: study.data: there is no folder {config.study.data}."
            + suggest(config.study.data, folders)
        )
    reserved = {study_folder / name for name in (REPORTS_FOLDER, HISTORY_FOLDER, REVIEW_FOLDER)}
    if entry := config.double_entry:
        reserved |= {data / entry.first, data / entry.second}
    transfers = [
        Transfer(path.name, path, _date_in(path.name))
        for path in sorted(data.iterdir(), key=lambda path: natural_order(path.name))
        if path.is_dir()
        and path not in reserved
        and not path.name.startswith((".", "__"))
        and not _ignored(config, path.name)
        # An empty dated folder is a delivery that failed, and must not let an older one pass.
        and (_date_in(path.name) or data_sources(path, study_folder, config))
    ]
    if data_sources(data, study_folder, config) or (entry and not transfers):
        transfers.append(Transfer(CURRENT, data, config.study.transfer_date))
    if not transfers:
        raise ConfigError(
            f"{data} holds no datasets, and no transfer folders with datasets. "
            f'If the data is elsewhere, set data = "FOLDER" under [study] in {FILE_NAME}.'
        )
    return transfers


def _ignored(config: Config, *names: str) -> bool:
    patterns = config.study.ignore
    return any(fnmatchcase(name.lower(), pattern.lower()) for name in names for pattern in patterns)


def _date_in(name: str) -> date | None:
    for pattern, layout in _DATES:
        if match := pattern.search(name):
            with suppress(ValueError):
                return datetime.strptime("".join(match.groups()), layout).date()
    return None
