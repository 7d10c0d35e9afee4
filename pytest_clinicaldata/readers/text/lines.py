"""Split delimited text into fields, line by line, and say what is wrong with a line."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers import limits
from pytest_clinicaldata.readers.header import SAMPLE_ROWS
from pytest_clinicaldata.readers.table import setting

_LINE = re.compile(rb"([^\r\n]{0,%d}+)(?:\r\n?|\n)?" % (limits.LINE_BYTES + 1))
_LINES_IN_A_VALUE = 50
_DELIMITERS = {b",": "commas", b";": "semicolons", b"\t": "tabs", b"|": "pipes"}
_STATED_DELIMITER = re.compile(rb'"?sep=([^\r\n"])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)


class Line(NamedTuple):
    """The fields of one row, which may run over several lines inside quotes."""

    number: int
    end: int
    fields: list[bytes]
    unclosed_quote: bool = False
    all_quoted: bool = False


def split_lines(
    data: bytes,
    delimiter: bytes,
    start: int = 0,
    number: int = 1,
    stop: int | None = None,
    blank: bytes | None = None,
) -> Iterator[Line]:
    """Yield the rows that start between two offsets, leaving out the empty ones.

    A field that is ``blank``, and not in quotes, is empty.
    """
    escaped = re.escape(delimiter)
    field = re.compile(
        rb'(?: *+"((?:[^"]++|"")*+)" *+|([^%b\r\n]*+))(%b|\r\n?|\n|\Z)' % (escaped, escaped)
    )
    nothing = re.compile(rb"[\r\n]++")
    while start < (len(data) if stop is None else stop):
        if gap := nothing.match(data, start):
            number += count_lines(data, start, gap.end())
            start = gap.end()
            continue
        match = _LINE.match(data, start)
        assert match is not None
        limits.check_line(match.end() - start, number)
        if b'"' in match[1]:
            line = _split_quoted(data, field, delimiter, start, number, blank)
        else:
            fields = match[1].split(delimiter, limits.VARIABLES)
            fields = [b"" if each == blank else each for each in fields] if blank else fields
            line = Line(number, match.end(), fields)
        limits.check_shape(0, len(line.fields))
        if any(map(bytes.strip, line.fields)):
            yield line
        number += 1 if line.end == match.end() else count_lines(data, start, line.end)
        start = line.end


def count_lines(data: bytes, start: int, end: int) -> int:
    feeds, returns, both = (data.count(ending, start, end) for ending in (b"\n", b"\r", b"\r\n"))
    return feeds + returns - both


def end_of_piece(data: bytes, start: int, size: int) -> int:
    """Return where a line ends, about ``size`` bytes on, and outside quotes if that is near."""
    end, quotes = start, 0
    for _ in range(_LINES_IN_A_VALUE):
        line = _LINE.match(data, min(len(data), max(end, start + size)))
        assert line is not None
        quotes += data.count(b'"', end, line.end())
        end = line.end()
        if quotes % 2 == 0:
            break
    return end


def quotes_are_regular(text: bytes, delimiter: bytes) -> bool:
    """Whether every quoted field starts and ends at a delimiter, so that any parser agrees."""
    ends = rf"\x{delimiter[0]:02x}\r\n"
    field = rf'(?:"(?:[^"]|"")*" *| *(?:[^" {ends}][^{ends}]*)?)'
    pattern = rf"\A{field}(?:[{ends}]{field})*\z"
    return bool(pc.match_substring_regex(pa.scalar(text, pa.large_binary()), pattern).as_py())


def is_written_by_r(data: bytes, delimiter: bytes) -> bool:
    """Whether all text is in quotes, names included, and NA is not. R writes that for missing."""
    ends = rf"\x{delimiter[0]:02x}\r\n"
    quoted = r'"(?:[^"]|"")*"'
    names = rf"\A{quoted}(?:\x{delimiter[0]:02x}{quoted})*[\r\n]"
    if not data.startswith(b'"') or b"NA" not in data:
        return False
    digits = r"[-+.:/ \deETZ]" if delimiter == b"," else r"[-+.:/ \deETZ,]"
    field = rf"(?:{quoted}|NA|NaN|-?Inf|TRUE|FALSE|[-+]?[\d.]{digits}*)?"
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(data)])
    pattern = rf"{names}{field}(?:[{ends}]{field})*\z"
    return bool(pc.match_substring_regex(whole, pattern)[0].as_py())


def stated_delimiter(data: bytes) -> tuple[bytes | None, int]:
    """Read Excel's ``sep=;`` line. Also return the offset of what follows it."""
    match = _STATED_DELIMITER.match(data)
    return (match[1], match.end()) if match else (None, 0)


def find_delimiter(data: bytes, start: int) -> bytes:
    """Choose the delimiter that leaves the fewest rows whole, then the fewest uneven."""
    scores: dict[bytes, tuple[int, int, bool, int]] = {}
    for delimiter in _DELIMITERS:
        widths = [
            len(line.fields) for line in islice(split_lines(data, delimiter, start), SAMPLE_ROWS)
        ]
        split = Counter(width for width in widths if width > 1)
        if split and (delimiter == b"," or widths[0] > 1 or split.total() > 1 or len(widths) < 6):
            width, rows = split.most_common(1)[0]
            # Tabs are hardly ever part of a value.
            scores[delimiter] = (
                split.total() - len(widths),
                rows - len(widths),
                delimiter == b"\t",
                width,
            )
    best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise ReadError(
            f"its fields may be separated by {' or by '.join(_DELIMITERS[one] for one in best)}. "
            f"{setting('delimiter')}."
        )
    return best[0] if best else b","


def _split_quoted(
    data: bytes,
    field: re.Pattern[bytes],
    delimiter: bytes,
    start: int,
    number: int,
    blank: bytes | None,
) -> Line:
    fields: list[bytes] = []
    unclosed, all_quoted = False, True
    for match in field.finditer(data, start):
        quoted, plain, ending = match.groups()
        if quoted is None:
            all_quoted = False
            # A value such as '"Big" toe' is taken as it stands.
            unclosed |= plain.lstrip().startswith(b'"') and plain.count(b'"') % 2 == 1
            plain = b"" if plain == blank else plain
        fields.append(plain if quoted is None else quoted.replace(b'""', b'"'))
        if ending != delimiter or len(fields) > limits.VARIABLES:
            break
    # Two stray quotes, such as ditto marks, join whole records into one that looks sound.
    lines = data[start : match.end()].splitlines()
    if len(lines) > 1 and len(fields) > 2:
        unclosed |= all(line.count(delimiter) == len(fields) - 1 for line in lines)
    return Line(number, match.end(), fields, unclosed, all_quoted)
