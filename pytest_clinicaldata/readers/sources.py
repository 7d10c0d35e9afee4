"""Which files are datasets, and what each dataset is called."""

import json
import re
from pathlib import Path

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers import formats
from pytest_clinicaldata.readers.reading import members_of
from pytest_clinicaldata.readers.table import Source

_REPORTS = frozenset({"findings.csv", "findings.xlsx", "summary.json"})
_NEVER_DATA = frozenset({".sas7bcat", ".sas7bndx", ".xml", ".toml", ".py", ".md"})
_NOTES = re.compile(
    r"(.*[ _-])?(read[ _-]?me|licen[cs]e|copying|notice|changelog|requirements)([ _-].*)?",
    re.IGNORECASE,
)
_VIEDOC_PREFIX = re.compile(r".*_\d{8}_\d{6}_(?=.)")
_UNNAMED_SHEET = re.compile(r"(sheet|data|tabelle|feuil|hoja|foglio|blad) ?\d*", re.IGNORECASE)
_SETTINGS_BYTES = 2**24


def sources_in(path: Path) -> list[Source]:
    """Return the datasets in one file. A damaged file gives one source, whose read says why."""
    try:
        members = members_of(path)
    except ReadError:
        members = []
    datasets = [member for member in members if not _NOTES.fullmatch(member)]
    name = _dataset_name(_VIEDOC_PREFIX.sub("", path.stem, count=1))
    if len(members) < 2 or not datasets:
        return [Source(name, path)]
    if len(datasets) == 1 and _UNNAMED_SHEET.fullmatch(datasets[0]):
        return [Source(name, path, datasets[0])]
    return [Source(_dataset_name(member), path, member) for member in datasets]


def list_sources(folder: Path) -> list[Source]:
    """Return the datasets in a folder, by name. Subfolders are not searched."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise ReadError(f"{folder}: the folder cannot be read ({error.strerror}).") from error
    sources = [source for path in paths if _is_dataset(path) for source in sources_in(path)]
    return sorted(sources, key=lambda source: source.name)


def _dataset_name(text: str) -> str:
    """Spaces become underscores, as they do when a sheet is exported as a file."""
    return "_".join(text.lower().split())


def _is_dataset(path: Path) -> bool:
    name, suffix = path.name.lower(), path.suffix.lower()
    if name.startswith((".", "~$")) or name in _REPORTS or suffix in _NEVER_DATA or path.is_dir():
        return False
    named_as_data = suffix in {
        *formats.TEXT_SUFFIXES,
        *formats.TYPED_SUFFIXES,
        *formats.UNREAD_SUFFIXES,
    }
    try:
        if not path.is_file():
            return named_as_data
        head = formats.read_head(path)
        if formats.marked_format(path, head) or formats.unread_format(head):
            return True
        if suffix in (".json", ".jsonl"):
            return not _is_other_json(path)
    except OSError:
        return named_as_data
    if suffix == ".txt":
        return not _NOTES.fullmatch(path.stem) and not _is_prose(head)
    return named_as_data or (not _NOTES.fullmatch(path.stem) and _is_table(suffix, head))


def _is_other_json(path: Path) -> bool:
    """Whether this is sound JSON with no sign of records. What is damaged may have been data."""
    if path.stat().st_size > _SETTINGS_BYTES:
        return False
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return False
    if isinstance(content, dict):
        return not {"columns", "rows"} & content.keys()
    return not (isinstance(content, list) and any(isinstance(row, dict | list) for row in content))


def _is_prose(head: bytes) -> bool:
    text = formats.text_of(head)
    if not text:
        return False
    lines = [line.rstrip() for line in text.splitlines()[:50] if line.strip()]
    # Sentences have words with single spaces between them. Fixed-width records seldom do.
    sentences = sum(1 for line in lines if re.search(rb"[^\W\d]+[,.:]? [a-z]+[,.]? [^\W\d]", line))
    if not sentences:
        return False
    tight = re.sub(rb"[,;] ", b" ", text)
    aligned = sum(1 for line in lines if re.search(rb"\S  +\S|^\S*\d{3}", line))
    return (
        not formats.looks_delimited(tight)
        and aligned <= len(lines) * 0.8
        and (sentences > len(lines) / 2 or not formats.looks_delimited(text))
    )


def _is_table(suffix: str, head: bytes) -> bool:
    """Whether a file with an unusual name holds delimited text under a row of names."""
    text = formats.text_of(head)
    if not text or suffix in (".log", ".lst", ".sas", ".r", ".sql", ".html", ".rtf"):
        return False
    names = rb'"?[A-Za-z_][\w.]*"?'
    return bool(
        re.match(rb"%b([,;\t|]%b)+[,;\t|]?[\r\n]" % (names, names), text)
    ) and formats.looks_delimited(text)
