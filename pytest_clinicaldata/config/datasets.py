"""The [datasets.NAME] tables: where a dataset is, how to read it and how to map it."""

from typing import Literal

from pydantic import Field

from pytest_clinicaldata.config.section import Names, Section


class SharedSettings(Section):
    """Settings that a dataset can have for itself or take from [all_datasets]."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = None
    missing: Names = ()
    columns: dict[str, str] = Field(default_factory=dict)


class DatasetSettings(SharedSettings):
    """One [datasets.NAME] table."""

    file: Names = ()
    domain: str | None = None
    keys: Names = ()
