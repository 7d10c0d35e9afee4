"""Which files are datasets, and what each dataset is called."""

import json
import re
from pathlib import Path

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers import formats
from pytest_clinicaldata.readers.reading import members_of
from pytest_clinicaldata.readers.table import Source

_REPORTS = frozenset({"findings.csv", "findings.xlsx", "summary.json"})
_OWN_SHEETS = ({"Overview", "About"}, {"Checks", "Rules", "About"})
"""The sheets of the findings workbook and of the specification, whatever a copy is called."""
_FINDINGS_CSV = re.compile(rb"\W*finding_id\W+check\W+dataset\W")
_NEVER_DATA = frozenset({".sas7bcat", ".sas7bndx", ".xml", ".toml", ".py", ".md"})
_NOTES = re.compile(
    r"(.*[ _-])?(read[ _-]?me|licen[cs]e|copying|notice|changelog|requirements)([ _-].*)?",
    re.IGNORECASE,
)
_VIEDOC_PREFIX = re.compile(r".*_\d{8}_\d{6}_(?=.)")
_UNNAMED_SHEET = re.compile(r"(sheet|data|tabelle|feuil|hoja|foglio|blad) ?\d*", re.IGNORECASE)
_SENTENCE = re.compile(rb"\w[,.:]? [a-z]+")
_IN_COLUMNS = re.compile(rb"\S  +\S|^ *\S*\d{3}")
_LIST_OF_NAMES = re.compile(rb"([A-Z_\d]+|\w+([,;\t|] ?\w+)+) *(\r\n?|\n)[^\r\n=-]")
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
    files = (sources_in(path) for path in paths if _is_dataset(path))
    sources = [
        source
        for found in files
        if not any(own <= {source.member for source in found} for own in _OWN_SHEETS)
        for source in found
    ]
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
    text = formats.text_of(head) or b""
    if _FINDINGS_CSV.match(text):
        return False
    if suffix == ".txt":
        return not _NOTES.fullmatch(path.stem) and not _is_prose(text)
    return named_as_data or formats.looks_like_table(text)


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


def _is_prose(text: bytes) -> bool:
    """Whether text is sentences, in no columns. Anything doubtful counts as data."""
    lines = [line for line in text.splitlines()[:50] if line.strip()]
    # In prose a space follows each comma.
    if not _SENTENCE.search(text) or formats.looks_delimited(re.sub(rb"[,;] ", b" ", text)):
        return False
    in_columns = sum(1 for line in lines if _IN_COLUMNS.search(line))
    return in_columns <= len(lines) * 0.8 and not _LIST_OF_NAMES.match(text)
