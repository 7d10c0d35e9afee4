"""Which checks a study has, and how its configuration tunes them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pytest_clinicaldata.catalogue import catalogue
from pytest_clinicaldata.compare.entry_checks import double_entry_checks
from pytest_clinicaldata.config.section import Severity, explain
from pytest_clinicaldata.config.study import FILE_NAME, CheckSettings
from pytest_clinicaldata.errors import ConfigError, suggest
from pytest_clinicaldata.model import Check
from pytest_clinicaldata.rules.declared import rule_checks
from pytest_clinicaldata.standards.define import define_checks, is_dormant
from pytest_clinicaldata.study import Study

_DEFAULTS = CheckSettings()


@dataclass(frozen=True)
class Tuned:
    """A check with the study's settings applied."""

    check: Check
    severity: Severity
    enabled: bool = True
    reason: str = ""
    note: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)


def select_checks(study: Study, own: Iterable[Check] = ()) -> list[Tuned]:
    """The built-in checks, those from the study's files, and its ``own`` from Python."""
    built_in = catalogue()
    declared = [*define_checks(study), *rule_checks(study), *double_entry_checks(study)]
    declared += [check for check in dict.fromkeys(own) if check not in built_in]
    checks = [*built_in, *declared] if study.config.study.builtin_checks else declared
    _refuse_repeated_codes(checks)

    codes = {check.code.upper(): check.code for check in (*built_in, *declared)}
    for code, stated in study.config.checks.items():
        if code.upper() not in codes and not is_dormant(code, declared):
            place = stated.place or f"{study.folder / FILE_NAME}: checks.{code}"
            raise ConfigError(f"{place}: there is no such check.{suggest(code, codes.values())}")
    return [tune(check, study) for check in checks]


def _refuse_repeated_codes(checks: list[Check]) -> None:
    for code, count in Counter(check.code.upper() for check in checks).items():
        if count > 1:
            sources = " and ".join(check.source for check in checks if check.code.upper() == code)
            raise ConfigError(f"The code {code} is used more than once: {sources}.")


def tune(check: Check, study: Study) -> Tuned:
    """Apply the study's [checks.CODE] table, if it has one for this check."""
    stated = (s for code, s in study.config.checks.items() if code.upper() == check.code.upper())
    settings = next(stated, _DEFAULTS)
    return Tuned(
        check,
        settings.severity or check.severity,
        check.enabled if settings.enabled is None else settings.enabled,
        settings.reason.strip() or check.reason.strip(),
        settings.note or check.note,
        {key: _parameter(check, key, value, study) for key, value in settings.parameters.items()},
    )


def _parameter(check: Check, key: str, value: object, study: Study) -> Any:
    path = study.folder / FILE_NAME
    if key not in check.parameters:
        keys = [*CheckSettings.model_fields, *check.parameters]
        raise ConfigError(f'{path}: checks.{check.code}: unknown key "{key}".{suggest(key, keys)}')
    parameter = check.parameters[key]
    wanted = Any if parameter.annotation is parameter.empty else parameter.annotation
    try:
        return TypeAdapter(wanted).validate_python(value)
    except ValidationError as error:
        raise ConfigError(f"{path}: {explain(error, 'checks', check.code, key)[0]}") from None
