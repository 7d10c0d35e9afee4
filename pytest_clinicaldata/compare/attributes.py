"""Differences in how two files describe a variable: its type, length, label and format."""

from collections.abc import Iterator
from typing import NamedTuple

from pytest_clinicaldata.readers import Variable


class Change(NamedTuple):
    """One attribute that two files state differently."""

    attribute: str
    first: str
    second: str


def attribute_changes(first: Variable, second: Variable) -> Iterator[Change]:
    """What both files state, and state differently. A CSV file states no type, for one."""
    if first.kind and second.kind and first.kind != second.kind:
        yield Change("type", first.kind, second.kind)
    if first.length and second.length and first.length != second.length:
        yield Change("length", str(first.length), str(second.length))
    # Only formats with lengths have a place for the rest, so that a blank there is a statement.
    described = bool(first.length and second.length)
    if first.label != second.label and (described or (first.label and second.label)):
        yield Change("label", first.label, second.label)
    formats = _format(first), _format(second)
    if formats[0] != formats[1] and (described or all(formats)):
        yield Change("format", first.format, second.format)


def _format(variable: Variable) -> str:
    """DATE9. and date9 are one format, and $20 on text of that length says nothing."""
    name = variable.format.upper().removesuffix(".")
    return "" if name in ("$", f"${variable.length}") else name
