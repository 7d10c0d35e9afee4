"""What a study expects of each entry: the range of its ids and the length of its lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import pyarrow as pa

from pytest_clinicaldata.errors import ConfigError
from pytest_clinicaldata.readers import ReadOptions, Source, Table
from pytest_clinicaldata.readers.encoding import decode_values, read_text
from pytest_clinicaldata.readers.formats import detect

_SERIAL = re.compile(r"(.*?)(\d{1,18})", re.ASCII)


@dataclass(frozen=True)
class IdRange:
    """The first and the last id that there should be. Each holds within its own prefix."""

    first: str | None = None
    last: str | None = None

    def __post_init__(self) -> None:
        for text in filter(None, (self.first, self.last)):
            if not _SERIAL.fullmatch(text):
                raise ConfigError(f"The expected id {text} must end in a number.")
        if self.first and self.excludes(self.first):
            raise ConfigError(f"The first id, {self.first}, is after the last, {self.last}.")

    def excludes(self, text: str) -> bool:
        own, first, last = (_serial(each or "") for each in (text, self.first, self.last))
        if own is None:
            return False
        early = first is not None and first[0] == own[0] and own[1] < first[1]
        return early or (last is not None and last[0] == own[0] and own[1] > last[1])

    def gaps(self, ids: list[str]) -> Iterator[tuple[str, str, int]]:
        """Ids such as 101-007 count within their prefix. A run is one row, however long it is."""
        serials = [found for text in ids if not self.excludes(text) and (found := _serial(text))]
        ends = (_serial(self.first or ""), -1), (_serial(self.last or ""), 1)
        prefixes = [prefix for prefix, _, _ in serials] + [end[0] for end, _ in ends if end]
        for end, step in ends:
            if end:
                # As if the id just outside were there. Alone in its prefix, it needs both sides.
                steps = (step,) if prefixes.count(end[0]) > 1 else (-1, 1)
                serials += ((end[0], end[1] + each, end[2]) for each in steps)
        for (prefix, low, width), (next_prefix, high, _) in pairwise(sorted(serials)):
            if prefix == next_prefix and high - low > 1:
                yield f"{prefix}{low + 1:0{width}}", f"{prefix}{high - 1:0{width}}", high - low - 1


def _serial(text: str) -> tuple[str, int, int] | None:
    """An id's prefix, its number, and the digits that the number is written with."""
    match = _SERIAL.fullmatch(text)
    return (match[1], int(match[2]), len(match[2])) if match else None


def line_lengths(least: int | None, most: int | None) -> tuple[int | None, int | None]:
    """The limits as ``ReadOptions`` takes them."""
    if least and most and least > most:
        raise ConfigError(f"The least line length, {least}, is above the greatest, {most}.")
    return least, most


def wrong_lines(source: Source, table: Table, options: ReadOptions) -> list[tuple[int, str, str]]:
    """The number, the fault and the text of each line that the reader or the limits reject."""
    problems = {bad.line: bad.problem for bad in table.bad_lines}
    least, most = options.line_lengths
    if not (problems or least or most):
        return []
    lines: list[str] = []
    if source.member is None and detect(source.path) == "delimited":
        data = read_text(source.path, options.encoding).splitlines()
        lines = decode_values(pa.array(data, pa.large_binary())).to_pylist()
    if (least or most) and not options.positions:
        start = options.header_row or _line_of_names(lines, table)
        for number, line in enumerate(lines[start:], start + 1):
            if line.strip() and not (least or 0) <= len(line) <= (most or len(line)):
                limit = f"at most {most}" if most and len(line) > most else f"at least {least}"
                problems.setdefault(
                    number, f"has {len(line)} characters where {limit} are expected"
                )
    return [(n, problem, "".join(lines[n - 1 : n])) for n, problem in sorted(problems.items())]


def _line_of_names(lines: list[str], table: Table) -> int:
    names = [variable.name for variable in table.variables]
    found = (n for n, line in enumerate(lines, 1) if all(name in line for name in names))
    return next(found, 1)
