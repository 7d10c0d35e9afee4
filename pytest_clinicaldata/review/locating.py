"""Finding the study that a report belongs to."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ConfigError

_NAME = re.compile(r"\w[\w .+-]*")
_ID = re.compile(r"""^\s*(?:study\.)?id\s*=\s*["'](.*?)["']""", re.MULTILINE)


def stated_id(folder: Path) -> str:
    """The study's id, as far as a study.toml that may be broken shows it."""
    try:
        content = (folder / FILE_NAME).read_bytes()
    except OSError:
        return folder.name
    text = content.decode("utf-16" if b"\0" in content else "utf-8-sig", errors="replace")
    try:
        stated = dict(tomllib.loads(text).get("study", {})).get("id")
    except (ValueError, TypeError):
        stated = match[1] if (match := _ID.search(text)) else None
    return stated if isinstance(stated, str) and _NAME.fullmatch(stated) else folder.name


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
