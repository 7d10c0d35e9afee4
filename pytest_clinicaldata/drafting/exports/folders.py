"""Where a folder keeps its data, and how a study.toml points to it."""

import os
from contextlib import suppress
from pathlib import Path

from pytest_clinicaldata.config.study import Config, StudySettings
from pytest_clinicaldata.errors import ConfigError
from pytest_clinicaldata.study.transfers import CURRENT, Transfer, find_transfers

_OLD = ("arch", "old", "backup", "prev")


def data_folder(folder: Path) -> Path:
    """The one subfolder that holds nothing but transfers, or else the folder itself."""
    subfolders = [path for path in folder.iterdir() if path.is_dir() and path.name[0] not in "._"]
    nested = {
        path: transfers
        for path in subfolders
        if any(inner.is_dir() for inner in path.iterdir())
        and (transfers := _transfers(folder, path.name))
        and transfers[-1].name != CURRENT
    }
    if len(nested) == 1:
        ((path, transfers),) = nested.items()
        # A stray table beside dated transfers is not the data. An archive beside the data is not.
        plainly_transfers = transfers[-1].date and not path.name.lower().startswith(_OLD)
        if plainly_transfers or not _transfers(folder, "."):
            return path
    return folder


def _transfers(folder: Path, data: str) -> list[Transfer]:
    try:
        return find_transfers(folder, Config(study=StudySettings(data=data)))
    except ConfigError:
        return []


def path_to(data: Path, study_folder: Path) -> str:
    """A relative path, unless the two have nothing in common but the root or not even a drive."""
    with suppress(ValueError):
        if len(Path(os.path.commonpath((data, study_folder))).parts) > 1:
            return Path(os.path.relpath(data, study_folder)).as_posix()
    return data.as_posix()
