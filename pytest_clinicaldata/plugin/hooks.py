"""Hooks that a study's conftest.py, or a company's plugin, can implement."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    import pandas as pd

    from pytest_clinicaldata.model import Check
    from pytest_clinicaldata.study import Study


@pytest.hookspec
def pytest_clinicaldata_checks(study: Study) -> Iterable[Check | Iterable[Check]] | None:
    """Return checks for this study: those made by ``@check`` and by ``schema_checks``."""


@pytest.hookspec(firstresult=True)
def pytest_clinicaldata_map(study: Study, dataset: str, frame: pd.DataFrame) -> pd.DataFrame | None:
    """Finish the mapping of one dataset in Python.

    ``frame`` has the delivered variables and those that study.toml maps. Return it with variables
    added or changed, or with records removed, or return None to leave it. Keep its index, which
    ties each record to its source.
    """
