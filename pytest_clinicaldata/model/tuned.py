"""How a study has set a check."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pytest_clinicaldata.config.section import Owner, Severity
from pytest_clinicaldata.model.declaration import Check


class Exclusion(NamedTuple):
    """A check that is switched off for some datasets."""

    pattern: str
    """A domain, a dataset's name or a glob."""
    reason: str
    detail: str = ""


@dataclass(frozen=True)
class Tuned:
    """A check with the study's settings applied."""

    check: Check
    severity: Severity
    enabled: bool = True
    reason: str = ""
    note: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    owner: Owner | None = None
    """In place of the check's usual one."""
    exclusions: tuple[Exclusion, ...] = ()
