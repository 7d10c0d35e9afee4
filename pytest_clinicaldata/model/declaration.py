"""Declaring a check: its code, severity, needs, explanation and logic, in one place."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, get_args

import numpy as np
import pandas as pd

from pytest_clinicaldata.config.section import Severity
from pytest_clinicaldata.errors import ClinicalDataError, RuleError, suggest
from pytest_clinicaldata.model.findings import Findings, Listing, Note
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset

if TYPE_CHECKING:
    from pandera.pandas import DataFrameSchema

Part: TypeAlias = Findings | Listing | Note
Output: TypeAlias = Part | Iterable[Part]
Logic: TypeAlias = Callable[..., Output]
BUILT_IN = "built-in"


class CannotRunError(ClinicalDataError):
    """Raised by a check that lacks something it needs. The test is skipped with this reason."""


@dataclass(frozen=True, eq=False)
class Check:
    """One check. It becomes one test for each dataset that it applies to."""

    code: str
    name: str
    title: str
    logic: Logic
    """Takes the dataset, the study if it wants it, and its parameters as keywords with defaults."""
    severity: Severity = "error"
    explanation: str = ""
    domains: tuple[str, ...] = ()
    datasets: tuple[str, ...] = ()
    """Names or globs. With neither these nor domains, the check is for every dataset."""
    needs: tuple[str, ...] = ()
    """Variables of the checked dataset, and ``DOMAIN.VARIABLE`` elsewhere. ``A|B`` is either."""
    settings: tuple[str, ...] = ()
    """Keys of [protocol] that must be set. ``a|b`` is either."""
    optional: bool = False
    """Without its variables or settings, the check is not applicable instead of skipped."""
    analysis: bool = False
    """A check for every dataset also runs on analysis datasets."""
    once: bool = False
    """It looks at the whole domain, so it runs on the first dataset that has its variables."""
    reads_all: bool = False
    """It reads every dataset, so under pytest-xdist one worker runs all such checks."""
    applies: Callable[[Study, str], bool] | None = None
    """A further condition on the dataset's name. It should look at headers only."""
    targets: Callable[[Study], Iterable[str]] | None = None
    """Names to run on, which need not be readable datasets. The logic then takes the name."""
    variables: tuple[str, ...] = ()
    """The variables that reports name, if not ``needs``."""
    condition: str = ""
    note: str = ""
    source: str = BUILT_IN
    enabled: bool = True
    reason: str = ""
    """Why it is switched off."""

    def __deepcopy__(self, memo: object) -> Check:
        return self

    @property
    def test_name(self) -> str:
        return f"{self.code}_{self.name}" if self.name else self.code

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """What [checks.CODE] can tune."""
        found = inspect.signature(self.logic, eval_str=True).parameters.values()
        return {each.name: each for each in found if each.kind is each.KEYWORD_ONLY}

    @property
    def takes_study(self) -> bool:
        found = inspect.signature(self.logic).parameters.values()
        return sum(each.kind is not each.KEYWORD_ONLY for each in found) > 1

    def evaluate(
        self,
        dataset: Dataset | str,
        study: Study | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> list[Part]:
        """Run the logic, and refuse an answer that could be mistaken for a pass."""
        arguments = (dataset, study) if self.takes_study else (dataset,)
        output = self.logic(*arguments, **(parameters or {}))
        several = isinstance(output, list | tuple) or inspect.isgenerator(output)
        parts: list[Any] = list(output) if several and isinstance(output, Iterable) else [output]
        for part in parts:
            if not isinstance(part, Part):
                raise RuleError(
                    f"{self.code} gave {type(part).__name__}. A check must return or yield "
                    "flag(...), flag_table(...), a Listing or a Note."
                )
        return parts


def check(
    code: str,
    domain: str | Sequence[str] | DataFrameSchema = (),
    *,
    dataset: str | Sequence[str] = (),
    severity: Severity = "error",
    needs: str | Sequence[str] = (),
    settings: str | Sequence[str] = (),
    optional: bool = False,
    analysis: bool = False,
    once: bool = False,
    reads_all: bool = False,
    applies: Callable[[Study, str], bool] | None = None,
    targets: Callable[[Study], Iterable[str]] | None = None,
    note: str = "",
) -> Callable[[Logic], Check]:
    """Declare a function as a check. Its docstring is the title, then the explanation.

    ``domain`` is one or more domains, or a domain's Pandera schema. A check that needs only the
    dataset joins that schema as one of its rules. The other arguments are the fields of ``Check``.
    """
    if severity not in get_args(Severity):
        raise RuleError(f'{code}: no severity "{severity}".{suggest(severity, get_args(Severity))}')
    schema = None if isinstance(domain, Sequence) else domain
    domains = _names(domain) if isinstance(domain, Sequence) else (str(domain.name),)

    def declare(logic: Logic) -> Check:
        name = logic.__name__.strip("_")
        title, _, explanation = (inspect.getdoc(logic) or name.replace("_", " ")).partition("\n\n")
        built_in = logic.__module__.startswith("pytest_clinicaldata.")
        declared = Check(
            code,
            name,
            " ".join(title.split()).removesuffix("."),
            logic,
            severity,
            explanation,
            domains=tuple(each.upper() for each in domains),
            datasets=_names(dataset),
            needs=_names(needs),
            settings=_names(settings),
            optional=optional,
            analysis=analysis,
            once=once,
            reads_all=reads_all,
            applies=applies,
            targets=targets,
            note=note,
            source=BUILT_IN if built_in else logic.__module__.rpartition(".")[2] + ".py",
        )
        if schema is not None and not declared.takes_study and severity != "info":
            _join(schema, declared)
        return declared

    return declare


def _names(names: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(names.replace(",", " ").split() if isinstance(names, str) else names)


def _join(schema: DataFrameSchema, declared: Check) -> None:
    """Add a record-level check to a schema, so that ``schema.validate`` enforces it too."""
    import pandera.pandas as pa

    def valid_records(frame: pd.DataFrame) -> pd.Series[bool]:
        dataset = Dataset.from_frame(str(schema.name).lower(), frame, str(schema.name))
        valid = np.ones(len(frame) + 1, dtype=bool)
        if all(dataset.existing(*need.split("|")) for need in declared.needs):
            for part in declared.evaluate(dataset):
                if isinstance(part, Findings):
                    valid[part.table["row"].to_numpy()] = False
        return pd.Series(valid[1:] & valid[0], index=frame.index)

    schema.checks.append(
        pa.Check(
            valid_records,
            name=declared.code,
            error=f"{declared.code}: {declared.title}",
            ignore_na=False,
            raise_warning=declared.severity == "warning",
            statistics={"declared": declared},
        )
    )
