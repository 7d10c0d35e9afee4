"""Finding the study that a report belongs to."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ConfigError, suggest

_ID = re.compile(r"""^\s*(?:study\.)?id\s*=\s*["'](\w[\w .+-]*)["']""", re.MULTILINE)


def stated_id(folder: Path) -> str:
    """The study's id, as far as a study.toml that may be broken shows it."""
    with suppress(OSError):
        content = (folder / FILE_NAME).read_bytes()
        encoding = "utf-16" if b"\0" in content else "utf-8-sig"
        if match := _ID.search(content.decode(encoding, errors="replace")):
            return match[1]
    return folder.name


def named_study(name: str) -> Path:
    """The folder that --study means: a path, or a study below the current folder."""
    path = Path(name).expanduser()
    if path.name == FILE_NAME:
        path = path.parent
    if path.is_dir():
        return path.resolve()
    nearby = list(_nearby_studies())
    if found := _only_one(name, [folder for folder in nearby if folder.name == name]):
        return found
    raise ConfigError(f'There is no study "{name}".{suggest(name, (f.name for f in nearby))}')


def study_of_report(study: str, report_folder: Path, places: Sequence[str]) -> Path:
    """``places`` are where the study was, as paths from the report's folder.

    If no study has this id, the one that is in its place may have had its id edited.
    """
    # A file that came by e-mail must not make this machine call on a network share.
    local = [place for place in places if not re.match(r"[\\/]{2}", place)]
    report_folder = report_folder.resolve()
    stated = [(report_folder / place).resolve() for place in local]
    for folder in stated:
        if folder.is_dir() and stated_id(folder) == study:
            return folder
    here = Path.cwd()
    around = [*report_folder.parents, report_folder, *here.parents, here]
    candidates = [folder for folder in around if (folder / FILE_NAME).is_file()]
    candidates += _nearby_studies()
    if found := _only_one(study, [folder for folder in candidates if stated_id(folder) == study]):
        return found
    for folder in stated:
        if (folder / FILE_NAME).is_file():
            return folder
    raise ConfigError(f"Cannot find the study {study}. Name its folder with --study.")


def _nearby_studies() -> Iterator[Path]:
    for pattern in (f"[!.]*/{FILE_NAME}", f"[!.]*/[!.]*/{FILE_NAME}"):
        yield from (path.parent for path in Path.cwd().glob(pattern))
    yield from (path for path in Path.cwd().glob("studies/[!.]*") if path.is_dir())


def _only_one(name: str, folders: list[Path]) -> Path | None:
    distinct = sorted({folder.resolve() for folder in folders})
    if len(distinct) > 1:
        places = " or ".join(map(str, distinct))
        raise ConfigError(f"The study {name} could be {places}. Give its path with --study.")
    return distinct[0] if distinct else None
