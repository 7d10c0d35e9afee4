"""Checks of every dataset: that each value can be read as what it is meant to be."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import is_duration
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.schemas.general.variables import (
    has_typed_columns,
    name_and_value,
    topic,
    typed_columns,
)
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset, standard_name

_MOST_NAMED = 3


@check("GE001", severity="warning", analysis=True)
def unusual_character(
    data: Dataset, *, allowed: str = "", ignore: Names = ()
) -> Iterator[Findings]:
    """Text has a control character, or one that is not ASCII.

    Each is named with its code point and its position in the value. They usually come from pasted
    text, are often invisible, and break matching, coding and submission files. `allowed` is a
    string of characters to accept, such as "µ°", and `ignore` lists variables to leave out.
    """
    unusual = re.compile(f"[^ -~{re.escape(allowed)}]")
    ignored = {standard_name(name, data.domain) for name in ignore}
    for name, variable in data.variables.items():
        text = data.delivered(name)
        if name in ignored or isinstance(text, np.ndarray):
            continue
        if not unusual.search("".join(arrays.distinct(text))):
            continue
        found = arrays.recode(text, lambda value: _characters(value, unusual))
        yield flag(
            _unhidden(data, name),
            found.codes >= 0,
            f"{literal(variable.name)} has {{Characters}}. Please retype it in plain characters.",
            about=[name],
            context={"Characters": found},
        )


def _characters(value: str, unusual: re.Pattern[str]) -> str | None:
    matches = list(unusual.finditer(value))
    named = [
        f"U+{ord(match[0]):04X} ({unicodedata.name(match[0], 'not printable').lower()}) "
        f"at position {match.start() + 1}"
        for match in matches[:_MOST_NAMED]
    ]
    more = len(matches) - len(named)
    return ", ".join(named) + (f" and {more} more" if more else "") or None


def _unhidden(data: Dataset, name: str) -> Dataset:
    """The dataset without a mapped variable that hides this delivered one."""
    hiding = data.mapped.get(name)
    if hiding is None or name in map(str.upper, hiding.sources):
        return data
    return replace(data, mapped={key: each for key, each in data.mapped.items() if key != name})


def _has_typed_values(study: Study, name: str) -> bool:
    return study.has(name, "--DUR") or has_typed_columns(study, name)


@check("GE005", analysis=True, applies=_has_typed_values)
def unreadable_value(data: Dataset) -> Iterator[Findings]:
    """A value cannot be read as the date, number or code that it should be.

    It finds malformed and impossible dates, a malformed duration in --DUR, text in a numeric
    variable, and codes that a mapping's `values` does not list. It looks at mapped variables,
    standard dates and numbers, and variables that the file types as dates. No other check can judge
    such a value.
    """
    for name in data.existing("--DUR"):
        yield flag(
            data,
            data[name].present & ~arrays.where(data[name].text, is_duration),
            f"{name_and_value(data[name])} is not an ISO 8601 duration. Please correct it.",
            about=[name],
            show=topic(data),
        )
    reported: dict[tuple[str, ...], Mask] = defaultdict(lambda: np.zeros(len(data), dtype=bool))
    for column in typed_columns(data):
        unreadable = column.unreadable
        if not unreadable.any():
            continue
        source = column.sources or (column.name,)
        unreadable = unreadable & ~reported[source]
        reported[source] |= unreadable
        rejected = unreadable & (False if column.rejected is None else column.rejected)
        not_its_kind = "is not a number" if column.kind == "number" else "is not a valid date"
        for mask, problem in ((rejected, column.problem), (unreadable & ~rejected, not_its_kind)):
            yield flag(
                data,
                mask,
                f"{name_and_value(column)} {literal(problem or 'cannot be read')}."
                " Please correct it.",
                about=[column.name],
                show=topic(data),
            )
