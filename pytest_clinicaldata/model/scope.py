"""Where a check runs, and what a blank value means to it there."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables import Dataset


@dataclass(frozen=True)
class Scope:
    """Where a check runs. With no domains, datasets or roles, it is for every dataset."""

    domains: tuple[str, ...] = ()
    datasets: tuple[str, ...] = ()
    """Names or globs."""
    roles: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    """Variables of the checked dataset, and ``DOMAIN.VARIABLE`` elsewhere. ``A|B`` is either."""
    permissible: tuple[str, ...] = ()
    """Those of the needs that SDTM may lack. Only a mapped dataset is asked for them."""
    settings: tuple[str, ...] = ()
    """Keys of [protocol] that must be set. ``a|b`` is either."""
    optional: bool = False
    """Without its variables, values or settings, it is not applicable instead of skipped."""
    analysis: bool = False
    """A check for every dataset also runs on analysis datasets."""
    once: bool = False
    """It looks at the whole domain, so it runs on the first dataset that has its variables."""
    reads_all: bool = False
    """It reads every dataset, so under pytest-xdist one worker runs all such checks."""
    on_request: bool = False
    """A study asks for it by a role or a setting, so it runs with builtin_checks = false too."""
    at_lock: bool = False
    """The lock gate judges it after every test. Its logic takes a name and what the run learnt."""
    applies: Callable[[Study, str], bool] | None = None
    """A further condition on the dataset's name. It should look at headers only."""
    targets: Callable[[Study], Iterable[str]] | None = None
    """Names to run on, which need not be readable datasets. The logic then takes the name."""
    dataset_of: Callable[[Study, str], Dataset] | None = None
    """Makes a target's dataset, which the logic then takes, if it is not one of the study's."""
    only: tuple[str, ...] = ()
    """Domains, names or globs. Of the datasets that it would run on, it keeps those that match."""

    @property
    def general(self) -> bool:
        return not (self.domains or self.datasets or self.roles)


@dataclass(frozen=True)
class Blanks:
    """A record that lacks a needed value is undecided, except as stated here."""

    judged: tuple[str, ...] = ()
    """Needs whose blank the check itself judges, as a fault or as an answer."""
    rightly: tuple[str, ...] = ()
    """Needs whose blank puts the record out of scope, beyond those that SDTM leaves blank."""
    also_needs: tuple[str, ...] = ()
    """Variables without which the check can find faults, and cannot pass."""
