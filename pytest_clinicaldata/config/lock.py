"""The [lock] table: what the gate asks for beyond the checks."""

from typing import Literal

from pytest_clinicaldata.config.section import Names, Section


class LockSettings(Section):
    fail_on: Literal["error", "warning"] = "error"
    sign_offs: Names = ()
    """The roles that must sign."""
