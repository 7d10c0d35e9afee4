"""SAS transport files. Records have one length, so a block of them is a NumPy matrix."""

import os
from concurrent.futures import ThreadPoolExecutor
from io import BufferedReader
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from pytest_clinicaldata.arrays.frames import frame_of
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers import limits
from pytest_clinicaldata.readers.columns import (
    Column,
    Numbers,
    TextColumn,
    check_names,
    trim,
)
from pytest_clinicaldata.readers.encoding import decode
from pytest_clinicaldata.readers.sas import xpt_layout
from pytest_clinicaldata.readers.sas.catalog import with_value_labels
from pytest_clinicaldata.readers.sas.formats import kind_of_number, sas_column
from pytest_clinicaldata.readers.sas.xpt_layout import Field, Member
from pytest_clinicaldata.readers.table import CUT_OFF, ReadOptions, Source, Table, Variable

_PIECE_BYTES = 4 * 2**20
_THREADS = min(os.cpu_count() or 1, 4)
_MISSING = np.isin(np.arange(256), list(b"._ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
# An IBM float's first byte is its sign and a power of 16. Its other 56 bits are a fraction.
_SCALE = np.ldexp(np.repeat([1.0, -1.0], 128), 4 * (np.arange(256) % 128 - 64) - 56)


def members(path: Path) -> list[str]:
    with path.open("rb") as file:
        return [decode(member.name) for member in xpt_layout.members(file)]


def read_header(source: Source, options: ReadOptions) -> tuple[Variable, ...]:
    with source.path.open("rb") as file:
        return _variables(_find(file, source), source, options)


def read_table(source: Source, options: ReadOptions) -> Table:
    with source.path.open("rb") as file:
        member = _find(file, source)
        variables = _variables(member, source, options)
        end = xpt_layout.end_of(file, member)
        if source.member is None and end < file.seek(0, 2):
            raise ReadError(
                f"it holds several datasets ({', '.join(members(source.path))}). Name one of them."
            )
        records = xpt_layout.count_records(file, member, end)
        limits.check_shape(records, len(variables))
        columns = _read_records(source.path, member, variables, records, options)
    return Table(frame_of(columns), variables, trim(decode(member.label, options.encoding)))


def _find(file: BufferedReader, source: Source) -> Member:
    found = (m for m in xpt_layout.members(file) if source.member in (None, decode(m.name)))
    member = next(found, None)
    if member is None:
        raise ReadError(f"it has no member named {source.member}.")
    return member


def _variables(member: Member, source: Source, options: ReadOptions) -> tuple[Variable, ...]:
    variables = tuple(_variable(field, options.encoding) for field in member.fields)
    check_names([variable.name for variable in variables])
    return with_value_labels(variables, source.path, options, options.encoding)


def _variable(field: Field, encoding: str | None) -> Variable:
    name, label, form = (
        trim(decode(raw, encoding)) for raw in (field.name, field.label, field.format)
    )
    return Variable(
        name, label, kind_of_number(form) if field.numeric else "text", field.length, form
    )


def _read_records(
    path: Path,
    member: Member,
    variables: tuple[Variable, ...],
    records: int,
    options: ReadOptions,
) -> dict[str, Column]:
    fields = {v.name: field for v, field in zip(variables, member.fields, strict=True)}
    numbers = {name: np.empty(records) for name, field in fields.items() if field.numeric}
    texts = {name: TextColumn(name, options.encoding) for name in fields if name not in numbers}
    step = max(1, _PIECE_BYTES // member.record_length)

    def convert(first: int) -> list[pa.Array]:
        piece = np.empty((min(step, records - first), member.record_length), np.uint8)
        with path.open("rb") as file:
            file.seek(member.start + first * member.record_length)
            if file.readinto(piece.data) != piece.size:
                raise ReadError(CUT_OFF)
        for name, values in numbers.items():
            values[first : first + step] = _ibm_floats(_cells(piece, fields[name]))
        return [_encoded(piece, fields[name]) for name in texts]

    def finish(variable: Variable) -> Column:
        if variable.kind == "text":
            return texts[variable.name].finish()
        return sas_column(variable, numbers[variable.name])

    # NumPy and Arrow let other threads run, which pays once there are several pieces.
    with ThreadPoolExecutor(_THREADS) as pool:
        each = pool.map if records > 4 * step else map
        for encoded in each(convert, range(0, records, step)):
            for column, piece in zip(texts.values(), encoded, strict=True):
                column.add(piece)
        return dict(zip(fields, each(finish, variables), strict=True))


def _cells(piece: npt.NDArray[np.uint8], field: Field) -> npt.NDArray[np.uint8]:
    return piece[:, field.offset : field.offset + field.length]


def _encoded(piece: npt.NDArray[np.uint8], field: Field) -> pa.DictionaryArray:
    """A variable's bytes, as their distinct values and a code for each record."""
    length, word = field.length, piece[:, field.offset : field.offset + 8]
    if length <= word.shape[1] == 8:
        # Short text is quicker to hash as a number, with zero bytes in place of its neighbours.
        numbers = word.view("<u8")[:, 0] & np.uint64(256**length - 1)
        encoded = pa.array(numbers).dictionary_encode()
        return pa.DictionaryArray.from_arrays(
            encoded.indices, encoded.dictionary.view(pa.binary(8)), safe=False
        )
    data = pa.py_buffer(_cells(piece, field).view(f"V{length}").copy())
    values = pa.Array.from_buffers(pa.binary(length), len(piece), [None, data])
    if data[length:].equals(data[: data.size - length]):
        return pa.DictionaryArray.from_arrays(np.zeros(len(piece), np.int8), values.take([0]))
    return values.dictionary_encode()


def _ibm_floats(cells: npt.NDArray[np.uint8]) -> Numbers:
    if cells.shape[1] < 8:
        cells = np.pad(cells, ((0, 0), (0, 8 - cells.shape[1])))
    fraction = cells.view(">i8")[:, 0] & (2**56 - 1)
    numbers: Numbers = fraction.astype(np.float64)
    # A double has room for 53 bits. SAS cuts the rest off, where the conversion has rounded.
    if (rounded_up := numbers.astype(np.int64) > fraction).any():
        numbers[rounded_up] = np.nextafter(numbers[rounded_up], 0)
    first = cells[:, 0]
    numbers *= _SCALE.take(first)
    zero = np.flatnonzero(fraction == 0)
    numbers[zero[_MISSING[first[zero]]]] = np.nan
    return numbers
