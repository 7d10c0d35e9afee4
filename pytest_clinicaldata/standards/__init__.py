"""Checks that are made from a document, with a module or a folder for each kind of document.

Each has ``checks(study)`` and ``files(study)``, and is found by its place here. All are imported
in every run, so they put off any costly import until a study has such a document.
"""

import pkgutil
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.model import Check
from pytest_clinicaldata.study import Study


@cache
def _kinds() -> list[ModuleType]:
    modules = (import_module(each.name) for each in pkgutil.iter_modules(__path__, f"{__name__}."))
    return [module for module in modules if hasattr(module, "files")]


def standard_checks(study: Study) -> list[Check]:
    """The checks of all the study's documents."""
    return [check for kind in _kinds() for check in kind.checks(study)]


def declared_checks() -> list[Check]:
    """The checks that are the same whatever their document holds, for the reference."""
    return [check for kind in _kinds() if hasattr(kind, "declared") for check in kind.declared()]


def standard_files(study: Study) -> Iterator[Path]:
    """The documents, for a run's evidence."""
    for kind in _kinds():
        with suppress(ClinicalDataError):
            yield from kind.files(study)


def is_dormant(code: str, checks: list[Check]) -> bool:
    """Whether a document may give a check this code in another transfer, though not in this."""
    return any(kind.is_dormant(code, checks) for kind in _kinds() if hasattr(kind, "is_dormant"))
