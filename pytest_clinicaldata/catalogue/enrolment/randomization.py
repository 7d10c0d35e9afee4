"""What follows from randomization: a dose, a supply of drug, and arms of the right size."""

import math
from collections.abc import Iterator

import pandas as pd

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.model import (
    CannotRunError,
    Findings,
    Listing,
    Note,
    check,
    flag,
    flag_table,
)
from pytest_clinicaldata.schemas.da import DISPENSED, is_dispense, require_dispenses
from pytest_clinicaldata.schemas.dm import DM
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import dosed, randomized
from pytest_clinicaldata.study.facts.dosing import DOSES
from pytest_clinicaldata.study.facts.records import (
    first_of_subject,
    subjects_in,
    subjects_of,
)
from pytest_clinicaldata.tables.dataset import Dataset


def _randomized_without(dm: Dataset, study: Study, having: frozenset[str]) -> Mask:
    subjects = randomized(study)
    if subjects is None:
        raise CannotRunError(
            "Nothing says who was randomized. Map DSDECOD or ARMCD, or set randomization_dataset "
            f"under [protocol] in {FILE_NAME}."
        )
    return first_of_subject(dm, study) & dm.of_subjects(subjects - having)


@check("DM003", DM, needs=["USUBJID", DOSES])
def randomized_not_dosed(dm: Dataset, study: Study) -> Findings:
    """A randomized subject has no dose.

    Either the dosing form is missing, or the subject is in the intention-to-treat population and
    not in the safety population, which the study report must explain.
    """
    return flag(
        dm,
        _randomized_without(dm, study, dosed(study)),
        "The subject was randomized and has no dose. Please enter it or confirm this.",
        about=["USUBJID"],
        show=["ARMCD"],
    )


@check("DM004", DM, needs="USUBJID DA.USUBJID")
def randomized_not_dispensed(
    dm: Dataset, study: Study, *, dispensed: Names = DISPENSED
) -> Findings:
    """A randomized subject was never dispensed study drug.

    Drug accountability must show where every subject's treatment came from, and compliance is
    computed from it. `dispensed` holds the codes of a dispense in DATESTCD.
    """
    require_dispenses(study, dispensed)
    supplied = subjects_in(study, "DA", lambda da: is_dispense(da, dispensed))
    return flag(
        dm,
        _randomized_without(dm, study, supplied),
        "The subject was randomized and no drug was dispensed. Please enter the dispense or "
        "confirm that there was none.",
        about=["USUBJID"],
        show=["ARMCD"],
    )


@check(
    "DM010",
    DM,
    severity="warning",
    needs=["USUBJID", "ARMCD|ARM", DOSES],
    settings="allocation",
    once=True,
    owner="data manager",
)
def improbable_arm_sizes(
    _: Dataset, study: Study, *, significance: float = 0.01
) -> Iterator[Findings | Listing | Note]:
    """The sizes of the arms are improbable under the protocol's allocation ratio.

    Dosed subjects are counted by planned arm. Each arm gets an exact two-sided binomial test
    against its share of `allocation`, and is a finding if its probability, times the number of
    tests, is below `significance`. Such an imbalance points to a faulty randomization list or to
    arms that were merged wrongly. The observed and expected sizes are always listed.
    """
    ratio = study.protocol.allocation
    members: dict[str, frozenset[str]] = dict.fromkeys(ratio, frozenset())
    for each in study.domain("DM"):
        for arm in ratio:
            in_arm = each.get("ARMCD").among(arm) | each.get("ARM").among(arm)
            members[arm] |= subjects_of(each, in_arm) & dosed(study)
    total = sum(map(len, members.values()))
    if not total:
        raise CannotRunError(f"No dosed subject is in an arm of allocation: {', '.join(ratio)}.")
    others = len(dosed(study)) - total
    yield Note(f"Dosed subjects in no arm of allocation: {others}." if others else "", total)
    tests = len(ratio) if len(ratio) > 2 else 1
    sizes, improbable = [], []
    for arm, subjects in members.items():
        share = ratio[arm] / sum(ratio.values())
        sizes.append((arm, len(subjects), round(total * share, 1), total))
        if share < 1 and tests * _two_sided(len(subjects), total, share) < significance:
            improbable.append(sizes[-1])
    columns = ["Arm", "Subjects", "Expected", "Dosed"]
    yield Listing(pd.DataFrame(sizes, columns=columns))
    yield flag_table(
        pd.DataFrame(improbable, columns=columns),
        "Arm {Arm} has {Subjects} of {Dosed} dosed subjects, where about {Expected} are expected. "
        "Please check the randomization.",
        about=["Arm"],
        against=["Subjects"],
    )


def _two_sided(count: int, total: int, share: float) -> float:
    """Twice the binomial probability of a count at least this far out on its side."""
    tail = range(count + 1) if count < total * share else range(count, total + 1)
    return 2 * sum(
        math.exp(
            math.lgamma(total + 1)
            - math.lgamma(k + 1)
            - math.lgamma(total - k + 1)
            + k * math.log(share)
            + (total - k) * math.log1p(-share)
        )
        for k in tail
    )
