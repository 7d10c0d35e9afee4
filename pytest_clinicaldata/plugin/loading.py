"""The process itself: its imports, its collector, its heap and its threads."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from pytest_clinicaldata.plugin.private import without_rewriting

# Between two passes of the collector. The default of 700 suits programs that make many cycles.
_ALLOCATIONS = 100_000
_TURN_SECONDS = 0.0002
# mallopt's M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD. By the last two, a check's arrays
# take the place of the last check's, and not fresh pages that the system must clear.
_HEAP = {-8: 1, -3: 32 * 2**20, -1: 128 * 2**20}


@contextmanager
def quick_imports() -> Iterator[None]:
    # pytest recompiles each module of a plugin's package to rewrite its assert statements, of
    # which ours have none. Hypothesis is loaded only because Pandera looks for it.
    with without_rewriting("pytest_clinicaldata", "hypothesis"), _tuned_process():
        yield


@contextmanager
def _tuned_process() -> Iterator[None]:
    if "pandas" in sys.modules or not gc.isenabled():
        yield
        return
    # Modules are never garbage, so the collector need not walk them now, nor at each later pass.
    gc.disable()
    try:
        _share_one_heap()
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_ALLOCATIONS)
        gc.enable()


def _share_one_heap() -> None:
    """What Arrow, NumPy or any thread frees can then serve the others, which lowers the peak."""
    if sys.platform == "linux" and "ARROW_DEFAULT_MEMORY_POOL" not in os.environ:
        for setting in _HEAP.items():
            _call_libc("mallopt", *setting)
        import pyarrow as pa

        pa.set_memory_pool(pa.system_memory_pool())


@cache
def quick_exit() -> None:
    """Spare what the run has made from the collector's last passes, if the process is ours.

    It acts once, so that a program which calls pytest.main again does not keep every run.
    """
    # DuckDB 2.0.0 prints each of its objects that is left at the exit as a leak.
    if gc.get_threshold()[0] == _ALLOCATIONS and "duckdb" not in sys.modules:
        gc.freeze()


@contextmanager
def quick_turns() -> Iterator[None]:
    """A thread that mostly waits for Arrow gets the interpreter back soon, and not after 5 ms."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def return_freed_memory() -> None:
    """glibc keeps what is freed, in pieces that may be too small for what comes next."""
    _call_libc("malloc_trim", 0)


def _call_libc(function: str, *arguments: int) -> None:
    """Other C libraries than glibc may lack the function, and do well without it."""
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), function)(*arguments)
