"""Finding the files of a dictionary's release, and reading their text."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ConfigError, ReadError
from pytest_clinicaldata.readers.encoding import decode
from pytest_clinicaldata.study import Study


def setting_error(study: Study, key: str, problem: str) -> ConfigError:
    return ConfigError(f"{study.folder / FILE_NAME}: standards.{key}: {problem}")


def release_files(study: Study, key: str, marks: Collection[str], advice: str) -> dict[str, Path]:
    """By lower-case name, the files of the one folder under a setting that has one of ``marks``."""
    start = study.folder / getattr(study.config.standards, key)
    if not start.is_dir():
        problem = "is a file. Name the unpacked folder" if start.exists() else "does not exist"
        raise setting_error(study, key, f"{start} {problem}.")
    releases = []
    for parent, folders, names in os.walk(start):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        files = {name.lower(): Path(parent, name) for name in sorted(names)}
        if any(mark.lower() in files for mark in marks):
            if Path(parent) == start:
                return files
            releases.append((parent, files))
    if not releases:
        raise setting_error(study, key, f"{start} has no {' or '.join(marks)}. {advice}")
    if len(releases) > 1:
        found = " and ".join(os.path.relpath(parent, start) for parent, _ in releases)
        raise setting_error(study, key, f"{start} has the releases {found}. Name one of them.")
    return releases[0][1]


def require(study: Study, key: str, files: dict[str, Path], *names: str) -> None:
    for name in (name for name in names if name.lower() not in files):
        folder = next(iter(files.values())).parent
        raise setting_error(study, key, f"{folder} has no {name}. Copy the whole release.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the file's name to whatever goes wrong in it."""
    try:
        yield
    except OSError as error:
        raise ReadError(f"{path} cannot be used: {error.strerror or error}.") from None
    except ReadError as error:
        # The readers' advice is about the settings of datasets.
        cause, advice, _ = str(error).partition(" is neither UTF-8 nor Windows-1252.")
        cause += " is not UTF-8 or Windows-1252. Save the file as UTF-8." if advice else ""
        raise ReadError(f"{path} cannot be used: {cause}") from None


def lines_of(raw: bytes) -> Iterator[tuple[int, str]]:
    """The lines that hold something, each with its number."""
    lines = enumerate(raw.splitlines(), 1)
    return ((number, decode(line)) for number, line in lines if line.strip(b" \t\x1a"))
