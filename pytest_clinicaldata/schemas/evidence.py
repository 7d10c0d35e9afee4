"""What a check may conclude from data that lacks some of what it would like to see."""

from collections.abc import Sequence

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.model import CannotRunError, Check, Findings, Note
from pytest_clinicaldata.model.declaration import BUILT_IN
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.records import stack
from pytest_clinicaldata.tables.dataset import Dataset, standard_name

FEWEST_FOR_A_PATTERN = 5
"""If this many all lack something, the study does not collect it. Fewer may be oversights."""


def never_collected(lacking: Mask) -> bool:
    """Whether every record lacks something, and there are too many for that to be chance."""
    return len(lacking) >= FEWEST_FOR_A_PATTERN and bool(lacking.all())


def require_timing(check: Check, data: Dataset, study: Study) -> None:
    """For a domain's check that found nothing: with no date or visit to go by, that is no pass.

    Other variables, such as a death flag, may rightly be empty throughout.
    """
    if check.source != BUILT_IN or check.optional or not check.domains:
        return
    needed = {standard_name(need, data.domain) for need in check.needs}
    for name in data.existing("--STDTC", "--DTC", "VISITNUM"):
        if standard_name(name, data.domain) in needed and data[name].missing.all():
            records = stack(study.domain(data.domain, name), name)
            if never_collected(records[name].missing):
                raise CannotRunError(
                    f"{data[name].source_name} is empty in every record. Ask for it to be sent, "
                    f"or switch {check.code} off with a reason."
                )


def seen_in_part(
    found: Sequence[Findings], data: Dataset, needed: Sequence[str]
) -> list[Findings | Note]:
    """The findings of a check in several parts. Without all its variables, it cannot pass."""
    lacking = [standard_name(name, data.domain) for name in needed if name not in data]
    if not lacking:
        return list(found)
    advice = (
        f"A part of the check needs {', '.join(lacking)}. "
        f"Map it under [datasets.{data.name}.columns] in {FILE_NAME}."
    )
    if not any(map(len, found)):
        raise CannotRunError(advice)
    return [*found, Note(advice)]
