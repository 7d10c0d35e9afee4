"""A study's own test functions, which can be switched off as checks are."""

from collections.abc import Iterable

from pytest_clinicaldata.model import Check, Output, Scope
from pytest_clinicaldata.model.tuned import Tuned


def _run_by_pytest(_: str) -> Output:
    raise NotImplementedError("A test function is never planned: pytest collects it.")


def own_test(name: str, docstring: str | None, source: str) -> Check:
    """A stand-in for a test function or class, for [checks.NAME] and the specification to name."""
    title, _, explanation = (docstring or "").strip().partition("\n")
    return Check(
        name,
        "",
        title.removesuffix(".") or name.removeprefix("test_").replace("_", " "),
        _run_by_pytest,
        explanation=explanation.strip(),
        source=source,
        scope=Scope(targets=lambda _: []),
    )


def is_own_test(check: Check) -> bool:
    return check.logic is _run_by_pytest


def switched_off(checks: Iterable[Tuned]) -> set[str]:
    """The names of the test functions and classes that must not run."""
    return {each.check.code for each in checks if is_own_test(each.check) and not each.enabled}
