"""Visit numbers from the protocol's ordered list of visit names."""

from collections.abc import Sequence

from pytest_clinicaldata.mapping.values import Step, Values, decoding
from pytest_clinicaldata.tables.column import Column, make_column
from pytest_clinicaldata.tables.dataset import Dataset

# Records of these are kept on logs, whose "visit" is the name of the log.
_LOGS = ("AE", "CM", "DS", "DV", "MH")
# An ODM file gives these an event too, such as Rave's SUBJECT, which nobody mapped as a visit.
_LOGS_IN_ODM = ("", "DM", "PR")


def sparing_unscheduled(step: Step, name: str) -> Step:
    """An unscheduled visit has no place in the order, and is no fault."""

    def spared(value: str) -> str | None:
        if "UNSCH" not in value.upper():
            return step(value)
        return "" if name == "VISITNUM" else value

    return spared


def visit_numbers(dataset: Dataset, visits: Sequence[str]) -> Column:
    """Each visit's place in the list, from 1."""
    visit = dataset["VISIT"]
    place = decoding({name: str(number) for number, name in enumerate(visits, start=1)})
    step = sparing_unscheduled(place, "VISITNUM")
    problem = "is not one of the protocol's visits"
    # What the mapping of VISIT rejected is reported there.
    known = visit.text.copy()
    known[visit.unreadable] = None
    from_odm = "FormOID" in dataset and "VISIT" not in dataset.mapped
    is_log = dataset.domain in _LOGS or (from_odm and dataset.domain in _LOGS_IN_ODM)
    values = Values.of(known).apply((lambda name: step(name) or "") if is_log else step, problem)
    return make_column(
        "VISITNUM",
        values.text,
        "number",
        sources=visit.sources,
        rejected=values.rejected,
        problem=problem,
        origin=dataset.origin,
    )
