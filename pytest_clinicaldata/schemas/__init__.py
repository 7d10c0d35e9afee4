"""One Pandera schema for each domain: ``schemas.AE``, ``schemas.DM`` and so on.

A module states a domain's variables and the rules that need that dataset alone, and ``general``
has the rules of all domains. They are put together here, so that every schema is whole as soon as
any part of this package is imported.
"""

import pkgutil
from collections.abc import Iterator
from functools import cache
from importlib import import_module

from pandera.pandas import DataFrameSchema

from pytest_clinicaldata.model import Check
from pytest_clinicaldata.rules.vocabulary import as_constraint


def members_of(package: str) -> Iterator[object]:
    """Whatever the modules of a package define or import."""
    for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
        yield from vars(import_module(module.name)).values()


def _assembled() -> dict[str, DataFrameSchema]:
    members = list(members_of(__name__))
    rules = sorted({each for each in members if isinstance(each, Check)}, key=lambda c: c.code)
    found = {str(each.name): each for each in members if isinstance(each, DataFrameSchema)}
    for domain, schema in found.items():
        fitting = (rule for rule in rules if rule.scope.general or domain in rule.scope.domains)
        schema.checks = [as_constraint(rule, domain) for rule in fitting]
    return dict(sorted(found.items()))


BY_DOMAIN = _assembled()


@cache
def schema_of(domain: str) -> DataFrameSchema | None:
    """A domain's schema, if we know the domain. SUPPAE and its like have that of SUPPQUAL."""
    return BY_DOMAIN.get("SUPPQUAL" if domain.startswith("SUPP") else domain)


def __getattr__(name: str) -> DataFrameSchema:
    # A submodule is asked for here first, while BY_DOMAIN is still being made.
    if name.isupper() and "BY_DOMAIN" in globals() and (schema := schema_of(name)) is not None:
        return schema
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *BY_DOMAIN]


__all__ = ["BY_DOMAIN", "schema_of"]
__all__ += list(BY_DOMAIN)
