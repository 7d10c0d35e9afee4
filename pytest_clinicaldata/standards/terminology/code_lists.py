"""NCI's file of code lists: text with tabs, in which nothing is quoted, or that saved as CSV."""

import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers.encoding import ascii_compatible, decode
from pytest_clinicaldata.readers.text.lines import split_lines, stated_delimiter
from pytest_clinicaldata.standards.common.locating import setting_error
from pytest_clinicaldata.standards.common.nearest import Nearest
from pytest_clinicaldata.standards.common.reading import lines_of, reading
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.tables.column import word

MAX_BYTES = 256 * 2**20
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\xfd7": lzma.open, b"\x1f\x8b": gzip.open}
_ALIKE, _SHORTEST = 0.8, 4
"""Short codes of quite different tests look much alike."""
_COLUMNS = (
    "Code",
    "Codelist Code",
    "Codelist Extensible (Yes/No)",
    "CDISC Submission Value",
    "CDISC Synonym(s)",
)


@dataclass(eq=False)
class TermList:
    code: str
    name: str
    """The short name, such as NY."""
    extensible: bool
    concepts: dict[str, str] = field(default_factory=dict)
    """Each term's own code, by its submission value."""
    synonyms: dict[str, str] = field(default_factory=dict)
    """Joined by semicolons, by submission value."""

    def spelling_of(self, value: str) -> str | None:
        """The term in another letter case, or else the one that has this synonym."""
        return self._spellings.get(word(value))

    def nearest(self, value: str) -> str | None:
        position = self._index.to(word(value), _ALIKE) if len(value) >= _SHORTEST else None
        return None if position is None else self._terms[position]

    @cached_property
    def _spellings(self) -> dict[str, str]:
        others = ((s, term) for term, text in self.synonyms.items() for s in text.split(";"))
        return {word(s): term for s, term in others} | {word(term): term for term in self.concepts}

    @cached_property
    def _terms(self) -> list[str]:
        return list(self.concepts)

    @cached_property
    def _index(self) -> Nearest:
        return Nearest(pa.array(map(word, self._terms), pa.large_string()))


@fact
def terminology_of(study: Study) -> dict[str, TermList]:
    """Each list under its code and under its short name."""
    path = study.folder / str(study.config.standards.terminology)
    if not path.is_file():
        raise setting_error(study, "standards.terminology", f"there is no file {path}.")
    with reading(path):
        return _lists(_records(ascii_compatible(_content(path))))


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(2)
    opener: Callable[..., IO[bytes]] = _OPENERS.get(head, open)
    try:
        with opener(path, "rb") as content:
            raw = content.read(MAX_BYTES + 1)
    except (lzma.LZMAError, gzip.BadGzipFile, zlib.error, EOFError):
        raise ReadError("it is damaged or cut off. Download it again.") from None
    if len(raw) > MAX_BYTES:
        raise ReadError(f"its text is larger than the limit of {MAX_BYTES >> 20} MiB.")
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ReadError("it is a workbook or a ZIP. Name NCI's text file, SDTM Terminology.txt.")
    return raw


def _rows(raw: bytes) -> Iterator[tuple[int, list[str]]]:
    stated, start = stated_delimiter(raw)
    # The headings decide, since definitions and synonyms are full of commas and semicolons.
    headings = re.split(rb"[\r\n]", raw[:4096].lstrip())[0]
    delimiter = stated or max(b"\t", b",", b";", key=headings.count)
    if delimiter == b"\t" and not stated:
        yield from ((n, list(map(_unquoted, line.split("\t")))) for n, line in lines_of(raw))
        return
    for line in split_lines(raw.removesuffix(b"\x1a"), delimiter, start, 2 if start else 1):
        if line.unclosed_quote:
            raise ReadError(
                f"line {line.number} has a quote that is not closed, so it is damaged or cut off."
            )
        yield line.number, [decode(each).strip() for each in line.fields]


def _records(raw: bytes) -> Iterator[tuple[int, tuple[str, ...]]]:
    rows = _rows(raw)
    header = list(map(word, next(rows, (0, ()))[1]))
    if absent := [name for name in _COLUMNS if word(name) not in header]:
        raise ReadError(
            f'its first line has no column "{absent[0]}" between tabs, commas or semicolons. '
            "Name NCI's text file, SDTM Terminology.txt."
        )
    places = [header.index(word(name)) for name in _COLUMNS]
    wanted, least = itemgetter(*places), max(places) + 1
    number, width = 0, len(header)
    for number, fields in rows:
        width = len(fields)
        if width < least:
            raise ReadError(f"line {number} has too few columns, so it is damaged or cut off.")
        if any(fields[len(header) :]):
            raise ReadError(
                f"line {number} has too many columns. Remove the stray delimiter from its text."
            )
        yield number, wanted(fields)
    # Most of the file is definitions, which are not read, so that is where a cut tends to fall.
    if width < len(header) and not raw.endswith((b"\n", b"\r")):
        raise ReadError(f"line {number} has too few columns and no end, so it is cut off.")


def _unquoted(text: str) -> str:
    """A spreadsheet that saves the file again puts quotation marks around some values."""
    text = text.strip()
    if text[:1] == '"' == text[-1:] and '"' not in text[1:-1].replace('""', ""):
        return text[1:-1].replace('""', '"').strip()
    return text


def _lists(records: Iterator[tuple[int, tuple[str, ...]]]) -> dict[str, TermList]:
    lists: dict[str, TermList] = {}
    terms = []
    for number, (code, parent, extensible, value, synonyms) in records:
        if parent:
            terms.append((number, code, parent, value, synonyms))
        elif extensible.upper() in ("YES", "NO", "NA"):
            lists.setdefault(code, TermList(code, value, extensible.upper() != "NO"))
        else:
            raise ReadError(
                f"line {number} is a code list, and is not marked as extensible or not."
            )
    for number, code, parent, value, synonyms in terms:
        if parent not in lists:
            raise ReadError(f"line {number} is a term of {parent}, and the file has no such list.")
        lists[parent].concepts[value] = code
        lists[parent].synonyms[value] = synonyms
    if not terms:
        raise ReadError("it has no terms.")
    filled = [each for each in lists.values() if each.concepts]
    return {key: each for each in filled for key in (each.code, each.name)}
