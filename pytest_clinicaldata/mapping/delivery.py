"""What the mapping may know beyond the dataset that it maps."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from pytest_clinicaldata.conditions.interface import Datasets
from pytest_clinicaldata.config.study import Config
from pytest_clinicaldata.readers import ReadOptions, Source, Table

MapHook = Callable[[Any, str, pd.DataFrame], pd.DataFrame | None]
"""Takes the study, a dataset's name and its frame. Returns the frame with changes, or None."""


class Arrival(Protocol):
    @property
    def folder(self) -> Path: ...

    @property
    def date(self) -> date | None: ...


class Delivery(Datasets, Protocol):
    """One transfer's files and settings. A study is one of these."""

    folder: Path
    config: Config
    map_hook: MapHook | None

    @property
    def transfer(self) -> Arrival: ...

    def table(self, source: Source, options: ReadOptions) -> Table: ...

    def domain_of(self, name: str) -> str: ...
