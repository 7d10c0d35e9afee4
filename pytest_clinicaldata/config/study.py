"""The whole of study.toml, and its [study] and [checks.CODE] tables."""

from datetime import date
from typing import Any, Literal

from pydantic import ConfigDict, Field, PrivateAttr, field_validator

from pytest_clinicaldata.config.datasets import DatasetSettings, SharedSettings
from pytest_clinicaldata.config.double_entry import DoubleEntry
from pytest_clinicaldata.config.lock import LockSettings
from pytest_clinicaldata.config.mail import MailSettings
from pytest_clinicaldata.config.protocol import Protocol
from pytest_clinicaldata.config.rules import Rule
from pytest_clinicaldata.config.schedule import TransferSchedule
from pytest_clinicaldata.config.section import Names, Owner, Section, Severity
from pytest_clinicaldata.config.standards import Standards

FILE_NAME = "study.toml"
FORMAT = 1


class StudySettings(Section):
    """The [study] table."""

    id: str | None = Field(default=None, pattern=r"^\w[\w .+-]*$")
    data: str = "."
    datasets: Names = ()
    """Expected datasets that need no table of their own."""
    ignore: Names = ()
    """Names or patterns of datasets, files and folders that are not study data."""
    missing: Names = ()
    transfer_date: date | None = None
    """For data that is not kept in dated transfer folders."""
    builtin_checks: bool = True
    reports: tuple[Literal["xlsx", "rtf", "queries"], ...] = ()
    spec: str | None = None
    schemas: Names = ()
    """Pandera schemas as YAML files."""
    define: str | Literal[False] | None = None
    dictionary: str | Literal[False] | None = None
    """A REDCap data dictionary that is not beside the data. False switches the forms' rules off."""


class CheckSettings(Section):
    """One [checks.CODE] table. Other keys are the check's own parameters."""

    model_config = ConfigDict(extra="allow")

    enabled: bool | None = None
    severity: Severity | None = None
    reason: str = ""
    note: str = ""
    _place: str = PrivateAttr("")

    @property
    def place(self) -> str:
        """Where it was written, if not in study.toml."""
        return self._place

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Assignment(Section):
    """Keys of [checks.CODE] that give way to a check's own parameter of the same name."""

    owner: Owner | None = None
    skip_datasets: Names = ()


class Config(Section):
    """A study's configuration. Every table is optional."""

    format: int = FORMAT
    study: StudySettings = Field(default_factory=StudySettings.unstated)
    protocol: Protocol = Field(default_factory=Protocol.unstated)
    all_datasets: SharedSettings = Field(default_factory=SharedSettings.unstated)
    datasets: dict[str, DatasetSettings] = Field(default_factory=dict)
    checks: dict[str, CheckSettings] = Field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    double_entry: DoubleEntry | None = None
    mail: MailSettings | None = None
    transfer_schedule: TransferSchedule | None = None
    lock: LockSettings = Field(default_factory=LockSettings.unstated)
    standards: Standards = Field(default_factory=Standards.unstated)

    @field_validator("datasets")
    @classmethod
    def _with_sample_forms(cls, tables: dict[str, DatasetSettings]) -> dict[str, DatasetSettings]:
        """A form that a vendor's data is reconciled with has no results, and so is no domain."""
        tables = dict(tables)
        for name, settings in list(tables.items()):
            if (form := settings.reconcile_with) is None:
                if settings.reconcile_on:
                    raise ValueError(f"{name} has reconcile_on, and needs reconcile_with too.")
                continue
            if form.lower() == name.lower():
                raise ValueError(f"{name} cannot be reconciled with itself.")
            form = next((each for each in tables if each.lower() == form.lower()), form)
            stated = tables.get(form, DatasetSettings())
            if stated.domain is None and stated.role is None:
                tables[form] = stated.model_copy(update={"role": "samples"})
        return tables
