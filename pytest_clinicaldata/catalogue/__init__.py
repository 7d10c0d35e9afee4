"""The checks that need several datasets or the protocol, and the list of all built-in checks.

Each module is found by its place here, and is listed nowhere else.
"""

from functools import cache

from pytest_clinicaldata import schemas
from pytest_clinicaldata.model import Check
from pytest_clinicaldata.model.declaration import BUILT_IN
from pytest_clinicaldata.rules.schemas import constraint_checks, declared_rules


@cache
def catalogue() -> tuple[Check, ...]:
    """Every built-in check in order of code: those of the schemas, and those declared here."""
    checks = {each for each in schemas.members_of(__name__) if isinstance(each, Check)}
    for domain, schema in schemas.BY_DOMAIN.items():
        checks.update(constraint_checks(schema, domain, (domain,), source=BUILT_IN))
        checks.update(declared_rules(schema))
    return tuple(sorted(checks, key=lambda check: check.code))
