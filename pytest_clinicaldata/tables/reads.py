"""Noting which variables a test reads, so that a run can say which were never looked at."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Reads = dict[str, set[str]]
"""The names of delivered variables, by dataset."""

_reads: ContextVar[Reads | None] = ContextVar("reads", default=None)


@contextmanager
def noting_reads() -> Iterator[Reads]:
    """What is read inside the block is noted here, and not in any block around it."""
    reads: Reads = {}
    token = _reads.set(reads)
    try:
        yield reads
    finally:
        _reads.reset(token)


def note_read(dataset: str, variables: Iterable[str]) -> None:
    if (reads := _reads.get()) is not None:
        reads.setdefault(dataset, set()).update(variables)
