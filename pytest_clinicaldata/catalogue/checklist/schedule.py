"""Visits against the protocol's schedule of assessments."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag
from pytest_clinicaldata.rules.joins import shares_key
from pytest_clinicaldata.schemas.measurements import RESULTS, has_result
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.groups import combinations
from pytest_clinicaldata.study.facts.records import took_place, values_among
from pytest_clinicaldata.tables import Dataset
from pytest_clinicaldata.tables.column import word

_PLACE = f"[protocol.schedule] in {FILE_NAME}"


def _visit_datasets(study: Study) -> list[str]:
    """A schedule with no visits to hold it against must not be passed over."""
    names = study.names_in("SV")
    able = [name for name in names if study.entries[name].problem or study.has(name, "VISIT")]
    return (able or names[:1] or ["sv"]) if study.protocol.schedule else []


@check("SV005", "SV", targets=_visit_datasets, reads_all=True, on_request=True)
def assessment_not_made(name: str, study: Study) -> Iterator[Findings | Note]:
    """A visit that took place lacks an assessment of the protocol's schedule.

    `[protocol.schedule]` lists what each visit must have: a domain, or one of its tests such as
    `LB:ALT`. A record that is marked NOT DONE counts, and one with no result does not. There is one
    finding a visit, which names all that it lacks.
    """
    if name not in study or not study.has(name, "USUBJID", "VISIT"):
        raise CannotRunError(f"{_PLACE} needs an SV dataset with USUBJID and VISIT. Map one.")
    sv, schedule = study.dataset(name), study.protocol.schedule
    visits = [each["VISIT"].words for each in study.domain("SV", "VISIT")]
    seen = {visit for each in visits for visit in values_among(each)}
    unseen = _unseen(schedule, seen, "visit")
    if seen and len(unseen) == len(schedule):
        raise CannotRunError(f"No record of SV is at any visit of {_PLACE}.")

    held = took_place(sv) & sv["VISIT"].among(*schedule)
    if "SVSTDTC" in sv and "SVOCCUR" not in sv and sv["SVSTDTC"].present.any():
        held &= sv["SVSTDTC"].present
    lacking: dict[str, Mask] = {}
    for item in dict.fromkeys(item for items in schedule.values() for item in items):
        due = sv["VISIT"].among(*(visit for visit, items in schedule.items() if item in items))
        lacking[item] = held & due & ~_made(sv, item, study)

    yield Note(
        f"No visit has taken place yet: {', '.join(unseen)}." if unseen else "", int(held.sum())
    )
    for items, records in combinations(lacking):
        yield flag(
            sv,
            records,
            "{VISIT} took place and has no {Lacks}. Please enter it, or mark it as not done.",
            about=["VISIT"],
            show=["SVSTDTC"],
            against={"Lacks": ", ".join(items)},
        )


def _made(sv: Dataset, item: str, study: Study) -> Mask:
    """The visits with a record of a domain or a test, whether it has a result or a reason."""
    domain, _, test = (part.strip().upper() for part in item.partition(":"))
    needs = ["USUBJID", "VISIT|VISITNUM" if "VISITNUM" in sv else "VISIT"]
    datasets = study.domain(domain, *needs, *(["--TESTCD"] if test else []))
    if not datasets:
        wanted = f"USUBJID, VISIT and {domain}TESTCD" if test else "USUBJID and VISIT"
        raise CannotRunError(f"{_PLACE} names {item}, and no {domain} dataset has {wanted}.")
    made = np.zeros(len(sv), dtype=bool)
    for data in datasets:
        counts = ~took_place(data) | has_result(data) | (not data.existing(*RESULTS))
        counts &= ~data.get("--MOOD").among("SCHEDULED")
        if test:
            # SDTM records a whole panel that was not done under the code LBALL, and so on.
            panel = data["--TESTCD"].among(f"{domain}ALL") | data["--TESTCD"].missing
            counts &= data["--TESTCD"].among(test) | (panel & ~took_place(data))
        made |= shares_key(sv, data, ["USUBJID", data.existing("VISIT", "VISITNUM")[0]], counts)
    if test:
        _unseen([test], {c for d in datasets for c in arrays.distinct(d["--TESTCD"].words)}, "test")
    return made


def _unseen(named: Iterable[str], seen: set[str], kind: str) -> list[str]:
    """The names that the data lacks. One that is a slip for another must not pass for unreached."""
    named = list(named)
    unseen = [name for name in named if word(name) not in seen]
    others = seen - set(map(word, named))
    for name in unseen:
        # WEEK 8 is no slip for WEEK 4.
        alike = [other for other in others if _digits(other) == _digits(name)]
        for nearest in get_close_matches(word(name), alike, n=1, cutoff=0.85):
            raise CannotRunError(
                f"{_PLACE}: no record has the {kind} {name}. Did you mean {nearest}?"
            )
    return unseen


def _digits(text: str) -> str:
    return "".join(filter(str.isdigit, text))
