"""The text files that a study keeps: JSON lines between a header and an end line."""

import codecs
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from pytest_clinicaldata.errors import StoreError
from pytest_clinicaldata.files import atomic, write_text

Model = TypeVar("Model", bound=BaseModel)

FORMAT = 2
SUFFIX = ".jsonl"
LOCK_SECONDS = 120

_END = re.compile(rb'\{"end": true(?:, "crc32": (\d{1,10}))?\}')


def damaged(path: Path, cause: str) -> StoreError:
    return StoreError(
        f"{path} is damaged: {cause}. It was left as it is. "
        "Restore it from version control or a backup."
    )


def check_format(path: Path, number: object, known: int) -> None:
    """Refuse a file that has no format number, or one that a later release wrote."""
    if not isinstance(number, int) or number < 1:
        raise damaged(path, "it has no format number")
    if number > known:
        raise StoreError(
            f"{path} has format {number}, which is newer than this release reads ({known}). "
            "It was left as it is. Upgrade pytest-clinicaldata."
        )


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror or error}.") from None


def read_lines(path: Path) -> tuple[bytes, bytes]:
    """The header, and the lines after it, of a file that is whole."""
    # git and editors on Windows change line ends, and may add a byte-order mark.
    content = read_bytes(path).removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
    if content.startswith(b"<<<<<<<") or b"\n<<<<<<<" in content:
        raise StoreError(f"{path} holds an unresolved merge conflict. It was left as it is.")
    header, _, rest = content.partition(b"\n")
    del content
    try:
        check_format(path, dict(json.loads(header)).get("format"), FORMAT)
    except (ValueError, TypeError):
        raise damaged(path, "its first line is not a header") from None
    last = rest.rfind(b'{"end"')
    if last < 0 or not (end := _END.fullmatch(rest[last:].strip())):
        raise damaged(path, "it does not close with its end line, so it may have been cut off")
    body = rest[:last]
    if end[1] and int(end[1]) != zlib.crc32(body, zlib.crc32(header + b"\n")):
        raise damaged(path, "it was changed after it was written")
    return header, body


def numbered(body: bytes) -> Iterator[tuple[int, bytes]]:
    """The lines after the header that hold something, each with its number in the file."""
    return ((n, text) for n, text in enumerate(body.split(b"\n"), start=2) if text.strip())


def parse(model: type[Model], text: bytes, path: Path, number: int) -> Model:
    """One line of a file, counting from 1."""
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        cause = " ".join([*map(str, first["loc"]), first["msg"]])
        raise damaged(path, f"line {number} cannot be read ({cause})") from None


def line(fields: Mapping[str, Any]) -> bytes:
    return json.dumps(fields, ensure_ascii=False).encode("utf-8", "replace") + b"\n"


def write_lines(
    path: Path, header: Mapping[str, Any], body: Iterable[bytes], *, checksum: bool
) -> None:
    """Write a file whole or not at all. One with a checksum cannot be edited or merged."""
    crc = 0
    with atomic(path) as temporary, temporary.open("wb") as file:
        for piece in chain([line({"format": FORMAT, **header})], body):
            file.write(piece)
            crc = zlib.crc32(piece, crc)
        file.write(line({"end": True, "crc32": crc} if checksum else {"end": True}))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Let one process at a time write in a folder. A process that is killed lets go."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=LOCK_SECONDS)
    try:
        folder.mkdir(exist_ok=True)
        lock.acquire()
    except Timeout:
        raise StoreError(f"Another run is writing in {folder}. Try again when it ends.") from None
    except OSError as error:
        raise StoreError(f"Cannot write in {folder}: {error.strerror or error}.") from None
    try:
        with suppress(OSError):
            _tidy(folder)
        yield
    finally:
        lock.release()


def _tidy(folder: Path) -> None:
    if not (folder / ".gitignore").exists():
        write_text(folder / ".gitignore", ".lock\n")
    # Only a writer that was killed can have left these.
    for leftover in folder.glob(f".*.{'[0-9a-f]' * 8}{SUFFIX}"):
        leftover.unlink()
