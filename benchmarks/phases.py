"""A pytest plugin that notes when each phase of a run ends."""

import json
import os
import time
from collections.abc import Generator
from pathlib import Path

import pytest

_ends: dict[str, float] = {}


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_load_initial_conftests() -> Generator[None]:
    _ends["Starting Python, pytest and its plugins"] = time.time()
    yield
    _ends["Importing pandas, Arrow, Pandera and this package"] = time.time()


def pytest_collection_finish() -> None:
    _ends["Planning and collecting"] = time.time()


@pytest.hookimpl(tryfirst=True)
def pytest_sessionfinish() -> None:
    _ends["Reading the data and running the tests"] = time.time()


def pytest_unconfigure() -> None:
    _ends["Writing the four reports and the summary"] = time.time()
    Path(os.environ["PHASES"]).write_text(json.dumps(_ends), encoding="utf-8")
