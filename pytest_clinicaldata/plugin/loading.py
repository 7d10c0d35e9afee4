"""Importing the heavy libraries quickly. On a small study, that is most of the run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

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
