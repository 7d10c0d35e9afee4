"""Counts and lists in words."""

from collections.abc import Sequence

_NAMED = 8


def counted(count: int, noun: str) -> str:
    """Such as ``1 finding`` or ``6,085 findings``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str]) -> str:
    """The first few distinct names, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _NAMED:,} more" if len(distinct) > _NAMED else ""
    return ", ".join(distinct[:_NAMED]) + more
