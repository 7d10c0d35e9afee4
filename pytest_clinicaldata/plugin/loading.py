"""The process itself: importing the heavy libraries quickly, and giving memory back."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pytest_clinicaldata.plugin.private import spare_from_rewriting

# Between two passes of the collector. The default of 700 suits programs that make many cycles.
_ALLOCATIONS = 20_000
_TURN_SECONDS = 0.0002


@contextmanager
def quick_imports() -> Iterator[None]:
    # pytest recompiles each module of a plugin's package to rewrite its assert statements, of
    # which ours have none. Hypothesis is loaded only because Pandera looks for it.
    spare_from_rewriting("pytest_clinicaldata", "hypothesis")
    if "pandas" in sys.modules or not gc.isenabled():
        yield
        return
    # Modules are never garbage, so the collector need not walk them now, nor at each later pass.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_ALLOCATIONS)
        gc.enable()


def quick_exit() -> None:
    """Spare what the run has made from the collector's last passes, if the process is ours."""
    if gc.get_threshold()[0] == _ALLOCATIONS:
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
    """NumPy and Arrow each keep what they free, where the other cannot use it."""
    import ctypes

    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
