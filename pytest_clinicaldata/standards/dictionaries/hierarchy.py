"""Whether a record's MedDRA values lie on one path of the hierarchy."""

from collections.abc import Iterator
from itertools import product

from pytest_clinicaldata.model import Findings, Note
from pytest_clinicaldata.standards.common.verdicts import Values, Verdict, judge_each, quoted
from pytest_clinicaldata.standards.dictionaries.levels import (
    PLACE_OF,
    PLACES,
    SHOWN,
    Codes,
    known_codes,
    level_of,
    meddra_check,
    meddra_columns,
)
from pytest_clinicaldata.standards.dictionaries.meddra import Meddra, Route, meddra_of
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables import Dataset


@meddra_check("MD002")
def meddra_disagrees(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A record's MedDRA codes, terms and hierarchy disagree, or --SOC is not the primary one.

    It runs where MD001 does, and compares the values that the dictionary has. --BODSYS may be any
    system organ class of the preferred term. The finding names the values that differ from the
    path which fits the record best. Such a record is counted under the wrong heading of a table.
    """
    meddra, columns = meddra_of(study), meddra_columns(data)

    def judge(values: Values) -> Verdict:
        known = known_codes(meddra, values)
        if len(known) < 2:
            return None

        def differing(reading: dict[str, str]) -> list[str]:
            return [name for name in known if reading.get(PLACE_OF[name]) not in known[name]]

        best = min(_readings(meddra, known), key=lambda reading: len(differing(reading)))
        wrong = differing(best)
        if not wrong:
            return {}
        anchor = next((name for name in known if name not in wrong), None)
        basis = quoted(columns[anchor], values[anchor]) if anchor else "the other values"
        fault = ", ".join(quoted(columns[name], values[name]) for name in wrong)
        facts = "; ".join(dict.fromkeys(_expected(meddra, name, known, best) for name in wrong))
        verb = "does" if len(wrong) == 1 else "do"
        return dict.fromkeys(
            wrong, f"{fault} {verb} not go with {basis}. In {meddra.title}, {facts}."
        )

    idle = "No record has two MedDRA values to compare."
    yield from judge_each(data, columns, judge, "Please recode it.", SHOWN, idle)


def _expected(meddra: Meddra, variable: str, known: Codes, reading: dict[str, str]) -> str:
    place = PLACE_OF[variable]
    if place not in reading:
        other = meddra.levels["PT"].names[meddra.preferred[known[variable][0]]]
        return f'that LLT belongs to "{other}"'
    role = {"SOC": "primary SOC", "BODSYS": "SOC"}.get(place, place)
    name = meddra.levels[level_of(variable)].names[reading[place]]
    return f'the {role} is "{name}" ({reading[place]})'


def _readings(meddra: Meddra, known: Codes) -> Iterator[dict[str, str]]:
    """The sound records that this one may be meant as, from its lowest term up."""

    def at(place: str) -> list[str]:
        return list(dict.fromkeys(code for name in PLACES[place] for code in known.get(name, ())))

    lowest = at("LLT")
    preferred = dict.fromkeys([*map(meddra.preferred.__getitem__, lowest), *at("PT")])
    for code in preferred:
        routes = meddra.routes["PT", code]
        own = [each for each in lowest if meddra.preferred[each] == code]
        for term, route, system in product(own or [""], _eligible(routes, at("SOC")), routes):
            yield _reading(route, system.SOC) | ({"LLT": term} if term else {})
    if preferred:
        return
    # With no preferred term, nothing says which class is primary or which others it has.
    above = (
        route._replace(PT="", primary=False)
        for place in ("HLT", "HLGT", "SOC", "BODSYS")
        for code in at(place)
        for route in meddra.routes[place.replace("BODSYS", "SOC"), code][
            : 1 if place in ("SOC", "BODSYS") else None
        ]
    )
    for route, other in product(dict.fromkeys(above), at("BODSYS") or [""]):
        yield _reading(route, other)


def _eligible(routes: list[Route], classes: list[str]) -> list[Route]:
    primary = [each for each in routes if each.primary]
    return primary if classes and primary else sorted(routes, key=lambda each: not each.primary)


def _reading(route: Route, body_system: str) -> dict[str, str]:
    return dict(zip(("PT", "HLT", "HLGT", "SOC", "BODSYS"), (*route[:4], body_system), strict=True))
