"""The process itself: importing the heavy libraries quickly, and giving memory back."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pytest_clinicaldata.plugin.private import spare_from_rewriting

# Between two passes of the collector. The default of 700 suits programs that make many cycles.
_ALLOCATIONS = 20_000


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


def return_freed_memory() -> None:
    """glibc keeps what NumPy frees, and Arrow, which has its own allocator, cannot use that."""
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
