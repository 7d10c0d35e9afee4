"""The built-in checks. Each module is found by its place here, and is listed nowhere else."""

import pkgutil
from functools import cache
from importlib import import_module

from pandera.pandas import DataFrameSchema

from pytest_clinicaldata.model import Check
from pytest_clinicaldata.model.declaration import BUILT_IN
from pytest_clinicaldata.rules.schemas import schema_checks


@cache
def catalogue() -> tuple[Check, ...]:
    """Every built-in check in order of code: those of the schemas, and the declared ones."""
    modules = [
        import_module(m.name)
        for p in (__name__, "pytest_clinicaldata.schemas")
        for m in pkgutil.walk_packages(import_module(p).__path__, f"{p}.")
    ]
    members = {id(member): member for module in modules for member in vars(module).values()}
    checks: set[Check] = set()
    for member in members.values():
        if isinstance(member, DataFrameSchema):
            checks.update(schema_checks(member, domain=str(member.name), source=BUILT_IN))
        elif isinstance(member, Check):
            checks.add(member)
    return tuple(sorted(checks, key=lambda check: check.code))
