"""The headers of a SAS transport file, version 5 or 8: where its members and variables lie."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from io import BufferedReader
from pathlib import Path

import numpy as np

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.files import file_state
from pytest_clinicaldata.readers import limits
from pytest_clinicaldata.readers.table import CUT_OFF

BLOCK = 80

_HEADER = b"HEADER RECORD*******"
_MEMBER_HEADERS = tuple(
    _HEADER + name + b"HEADER RECORD!!!!!!!" for name in (b"MEMBER  ", b"MEMBV8  ")
)
_NAMESTR = struct.Struct(">h2xH2x8s40s8shh16xi32s")


@dataclass(frozen=True)
class Field:
    """One variable's place in a record. Its text is not decoded yet."""

    name: bytes
    label: bytes
    format: bytes
    numeric: bool
    offset: int
    length: int


@dataclass(frozen=True)
class Member:
    name: bytes
    label: bytes
    fields: tuple[Field, ...]
    start: int
    """Where the records start in the file."""
    stated_records: int
    """Version 8 may say how many records there are. Otherwise 0."""

    @property
    def record_length(self) -> int:
        return sum(field.length for field in self.fields)


def members(file: BufferedReader) -> Iterator[Member]:
    """Yield each member. Finding one after the first takes a pass over the records before it."""
    size = file.seek(0, 2)
    position = 3 * BLOCK
    while True:
        file.seek(position)
        member = _read_member(file)
        yield member
        position = end_of(file, member)
        if position == size:
            return


def end_of(file: BufferedReader, member: Member) -> int:
    """Return where the next member starts, or else the size of the file."""
    return _next_member(file.name, member.start, file_state(Path(file.name)))


@lru_cache(maxsize=1024)
def _next_member(name: str, start: int, _version: object) -> int:
    """Listing a folder and reading the file both ask, and it takes a pass over the records."""
    with Path(name).open("rb") as file:
        return _search(file, start)


def _search(file: BufferedReader, start: int) -> int:
    position = file.seek(start)
    buffer = bytearray(BLOCK * 8192)
    words = np.frombuffer(buffer, np.uint64)[:: BLOCK // 8]
    wanted = np.frombuffer(_HEADER[:8], np.uint64)[0]
    while size := file.readinto(buffer):
        for block in np.flatnonzero(words[: size // BLOCK] == wanted).tolist():
            if buffer.startswith(_MEMBER_HEADERS, block * BLOCK):
                return position + block * BLOCK
        position += size
    return position


def count_records(file: BufferedReader, member: Member, end: int) -> int:
    """Count the records, and make sure that only padding follows the last one."""
    size, length = end - member.start, member.record_length
    file.seek(max(member.start, end - BLOCK + 1))
    tail = file.read(end - file.tell())
    padding = len(tail) - len(tail.rstrip(b" "))
    if not padding:
        # Some writers fill up with zero bytes. Where every variable is a number, those are values.
        zeros = len(tail) - len(tail.rstrip(b"\0"))
        numbers_only = all(field.numeric for field in member.fields)
        padding = min(zeros, size % length) if numbers_only else zeros
    # Short records leave room in the padding for blank ones that were never written.
    records = max(-((padding - size) // length), member.stated_records)
    if end % BLOCK or records * length > size:
        raise ReadError(
            f"the file is cut off or damaged after record {size // length:,}. "
            "Ask for it to be sent again."
        )
    return records


def _read_member(file: BufferedReader) -> Member:
    header = _expect(file, b"MEMB")
    long_names = header[20:26] == b"MEMBV8"
    namestr_length = 136 if header[75:78] == b"136" else 140
    _expect(file, b"DSC")
    identity = _read(file, 2 * BLOCK)
    count = _number(_expect(file, b"NAM")[48:58])
    limits.check_shape(0, count)
    namestrs = _read(file, count * namestr_length)
    _skip_padding(file)
    fields, offset = [], 0
    for position in range(count):
        fields.append(_field(namestrs, position * namestr_length, offset, long_names))
        offset += fields[-1].length
    header = _expect(file, b"LABELV", b"OBS")
    if header[20:26] == b"LABELV":
        _read_long_labels(file, header, fields)
        header = _expect(file, b"OBS")
    # SAS right-aligns the count in blanks. Other writers fill the space with zeros.
    stated = header[48:63].lstrip() if long_names else b""
    return Member(
        name=identity[8 : 40 if long_names else 16].rstrip(b" \0"),
        label=identity[112:152].rstrip(b" \0"),
        fields=tuple(fields),
        start=file.tell(),
        stated_records=int(stated) if stated.isdigit() else 0,
    )


def _field(namestrs: bytes, start: int, offset: int, long_names: bool) -> Field:
    kind, length, name, label, form, width, decimals, _, long_name = _NAMESTR.unpack_from(
        namestrs, start
    )
    if kind not in (1, 2) or length == 0 or (kind == 1 and not 2 <= length <= 8):
        raise ReadError("the description of its variables is damaged.")
    name = (long_names and long_name.rstrip(b" \0")) or name.rstrip(b" \0")
    form = form.rstrip(b" \0") + (b"%d" % width if width else b"")
    form += b".%d" % decimals if decimals else b""
    return Field(name, label.rstrip(b" \0"), form, kind == 1, offset, length)


def _read_long_labels(file: BufferedReader, header: bytes, fields: list[Field]) -> None:
    for _ in range(_number(header[48:].strip().partition(b" ")[0])):
        number, *lengths = struct.unpack(">3H", _read(file, 6))
        if not 1 <= number <= len(fields):
            raise ReadError("its long labels are damaged.")
        field = fields[number - 1]
        # Version 9 entries add the lengths of two formats. ReadStat mixes both kinds of entry.
        extra = _read(file, 4)
        if header[20:27] == b"LABELV9" and extra[:1] != field.name[:1]:
            lengths += struct.unpack(">2H", extra)
        else:
            file.seek(-len(extra), 1)
        _name, label, *formats = (_read(file, length).rstrip(b" \0") for length in lengths)
        form = formats[0].rstrip(b".") if formats else b""
        fields[number - 1] = replace(field, label=label or field.label, format=form or field.format)
    _skip_padding(file)


def _expect(file: BufferedReader, *names: bytes) -> bytes:
    block = _read(file, BLOCK)
    if not block.startswith(tuple(_HEADER + name for name in names)):
        raise ReadError(
            "its headers are damaged, as happens when a transport file is sent as text. "
            "Ask for it to be sent again."
        )
    return block


def _read(file: BufferedReader, size: int) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise ReadError(CUT_OFF)
    return data


def _skip_padding(file: BufferedReader) -> None:
    file.seek(-file.tell() % BLOCK, 1)


def _number(digits: bytes) -> int:
    if not digits.strip().isdigit():
        raise ReadError("its headers are damaged.")
    return int(digits)
