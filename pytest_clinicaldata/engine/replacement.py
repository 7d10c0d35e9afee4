"""Merging a study's own checks with the built-in ones that they repeat, replace or shadow."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pytest_clinicaldata import schemas
from pytest_clinicaldata.engine.own_tests import is_own_test
from pytest_clinicaldata.errors import ConfigError, suggest
from pytest_clinicaldata.model import Check
from pytest_clinicaldata.model.tuned import Exclusion
from pytest_clinicaldata.rules.schemas import schema_checks

# The highest number of each family in release 1.0. A study could give any other code to a check
# of its own, and keeps it.
_RESERVED = {
    code[:2]: code
    for code in re.findall(
        r"\w+",
        "AE012 CM001 DA002 DM011 DS008 DV002 EX008 GE021 LB008 "
        "MH001 RS001 SS001 SV002 TC009 TR001 TS001 TU002 VS003",
    )
}


def merged(built_in: Sequence[Check], own: Sequence[Check]) -> list[Check]:
    """Both kinds under distinct codes. A schema's copy of a built-in check runs once."""
    standard = {check.code.upper(): check for check in built_in}
    kept: list[Check] = []
    for check in _joined(own):
        code = check.code.upper()
        if code not in standard:
            kept.append(check)
        elif _repeats(check, standard[code]):
            continue
        elif check.schema is not None:
            kept.append(replace(check, code=f"{check.code}_2"))
        else:
            if not _reserved(code):
                standard[code] = replace(standard[code], code=f"{standard[code].code}_builtin")
            kept.append(check)
    everything = [*standard.values(), *kept]
    _refuse_repeated_codes(everything)
    return everything


def _joined(own: Sequence[Check]) -> list[Check]:
    """A rule that several schemas hold is one check, for all their datasets."""
    checks: dict[object, Check] = {}
    for check in own:
        key = (check.code, check.logic) if check.scope.only or is_own_test(check) else check
        earlier = checks.get(key)
        checks[key] = check.placed(only=earlier.scope.only + check.scope.only) if earlier else check
    return list(checks.values())


def dropped(own: Sequence[Check]) -> Iterator[tuple[str, Exclusion]]:
    """The code of each built-in check that a study's schema leaves out of a domain."""
    replacing = [(c, c.schema) for c in own if c.schema is not None and c.schema.replaces]
    for domain, reason in {(d, of.reason) for _, of in replacing for d in of.replaces}:
        if domain not in schemas.BY_DOMAIN:
            advice = suggest(domain, schemas.BY_DOMAIN)
            raise ConfigError(f"There is no built-in schema of {domain} to replace.{advice}")
        mine = [check for check, of in replacing if domain in of.replaces]
        for standard in schema_checks(schemas.BY_DOMAIN[domain], domain=domain):
            if not any(_repeats(check, standard) for check in mine):
                detail = f"The study's own schema of {domain} leaves it out."
                yield standard.code, Exclusion(domain, reason, detail)


def _repeats(check: Check, standard: Check) -> bool:
    if check.logic is standard.logic:
        return check.code == standard.code
    return (
        check.schema is not None
        and standard.schema is not None
        and (check.code, check.title) == (standard.code, standard.title)
        and check.severity == standard.severity
        and check.condition == standard.condition
        and not check.scope.datasets
        and set(check.scope.domains) <= set(standard.scope.domains)
    )


def _reserved(code: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]{2}\d{3}", code)) and code <= _RESERVED.get(code[:2], "")


def _refuse_repeated_codes(checks: list[Check]) -> None:
    for code, count in Counter(check.code.upper() for check in checks).items():
        if count > 1:
            sources = " and ".join(check.source for check in checks if check.code.upper() == code)
            raise ConfigError(f"The code {code} is used more than once: {sources}.")
