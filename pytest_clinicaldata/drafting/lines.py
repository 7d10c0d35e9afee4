"""The lines of a draft, and their text. Names and values from the data stay text in it."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pytest_clinicaldata.config.section import toml_key

_WIDTH = 100


@dataclass(frozen=True)
class Line:
    """One setting. One that is not ``active`` is written as a comment, for the user to finish."""

    key: str
    value: object
    remark: str = "guess"
    active: bool = True
    doubt: str = ""
    """Why the user should look at it. Without one, its name and its values agree."""

    @property
    def comment(self) -> str:
        if not self.doubt:
            return self.remark
        return f"{guess(self.doubt, self.remark.removeprefix('guess').lstrip(': '))} [CHECK]"


def guess(*reasons: str) -> str:
    """The remark that marks a guess."""
    return ": ".join(filter(None, ("guess", "; ".join(filter(None, reasons)))))


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH - 2)]


def printable(text: str) -> str:
    """Text that can end neither a comment nor a line, and cannot steer a terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def table(path: Iterable[str], lines: Iterable[Line], notes: Iterable[str] = ()) -> list[str]:
    """A table with its notes on top."""
    text = ["", f"[{'.'.join(map(_key, path))}]"]
    text += (line for note in notes for line in comment(note))
    for line in lines:
        start = f"{_key(line.key)} = "
        remark = f"  # {printable(line.comment)}" if line.comment else ""
        rows = [f"{start}{_value(line.value)}{remark}"]
        if isinstance(line.value, list) and len(rows[0]) > _WIDTH:
            rows = [f"{start}[{remark}", *_filled(map(_value, line.value)), "]"]
        text += (row if line.active else f"# {row}" for row in rows)
    return text


def _filled(values: Iterable[str]) -> list[str]:
    rows: list[str] = []
    for value in values:
        if not rows or len(rows[-1]) + len(value) + 4 > _WIDTH:
            rows.append("   ")
        rows[-1] += f" {value},"
    return rows


def _key(name: str) -> str:
    return name if toml_key(name) == name else _value(name)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    plain = value.replace("\\", "\\\\").replace('"', '\\"')
    escaped = (each if each.isprintable() else f"\\U{ord(each):08X}" for each in plain)
    return f'"{"".join(escaped)}"'
