"""Whether a test's code and its name are one concept of the terminology."""

import re
from collections.abc import Iterator, Mapping, Sequence

from pytest_clinicaldata.model import Findings, Note, check
from pytest_clinicaldata.model.declaration import NotApplicableError
from pytest_clinicaldata.standards.common.verdicts import (
    Values,
    Verdict,
    judge_each,
    quoted,
)
from pytest_clinicaldata.standards.terminology.code_lists import TermList, terminology_of
from pytest_clinicaldata.standards.terminology.ties import Tie, pairs_in, ties_of
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables import Dataset


@check(
    "CT003",
    owner="programmer",
    needs="--TESTCD|--PARMCD --TEST|--PARM",
    may_be_blank="--TESTCD|--PARMCD --TEST|--PARM",
    optional=True,
    on_request=True,
)
def different_concepts(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A test's code and its name are not the same CDISC concept.

    It runs where CT001 does, on --TESTCD with --TEST and on TSPARMCD with TSPARM. A code or a name
    that CT001 or CT002 reports is left to them, and a sponsor's own test is undecided. Tables
    select by the code and print the name, so one test's results would appear as another's.
    """
    lists = terminology_of(study)
    ties = ties_of(study, data.name)
    pair = next((each for each in pairs_in(data.domain) if len(data.existing(*each)) == 2), None)
    if pair is None:
        raise NotApplicableError("It needs a test's code and its name.")
    halves = [_concepts(_candidates(each, ties.get(each, []), lists)) for each in pair]
    added = [{v for tie in ties.get(each, []) for v in tie.extensions} for each in pair]
    names = {concept: term for term, found in halves[1].items() for concept in found}
    codes = {concept: term for term, found in halves[0].items() for concept in found}
    columns = {each: data[each] for each in pair}

    def judge(values: Values) -> Verdict:
        given = [values.get(each, "") for each in pair]
        of_code, of_name = (half.get(v, set()) for half, v in zip(halves, given, strict=True))
        if of_code & of_name:
            return {}
        # The sponsor's own name for a standard code is as wrong, and the reverse.
        right = sorted(names[each] for each in of_code if each in names)
        other = sorted(codes[each] for each in of_name if each in codes)
        if not (
            (right or given[0] in added[0]) and (other or given[1] in added[1]) and (right or other)
        ):
            return None
        both = " and ".join(quoted(columns[each], values[each]) for each in pair)
        facts = [f'{given[0]} is "{term}"' for term in right[:1]]
        facts += [f'"{given[1]}" is {term}' for term in other[:1]]
        return dict.fromkeys(pair, f"{both} are not one concept: {', and '.join(facts)}.")

    idle = "No record has both a code and a name from the terminology."
    yield from judge_each(data, columns, judge, "Please correct the code or the name.", (), idle)


def _candidates(variable: str, ties: Sequence[Tie], lists: Mapping[str, TermList]) -> set[TermList]:
    """Each questionnaire and each therapeutic area has a pair of lists of its own."""
    found = {each for tie in ties for each in tie.lists}
    if found or variable[:2] not in ("QS", "FT", "RS", "FA"):
        return found
    is_code = variable.endswith("CD")
    if variable.startswith("FA"):
        pattern = r"FATESTCD|\w+FATS?CD" if is_code else r"FATEST|\w+FATS?"
    else:
        pattern = r"\w+TC|ONCRTSCD" if is_code else r"\w+TN|ONCRTS"
    return {each for each in lists.values() if re.fullmatch(pattern, each.name)}


def _concepts(lists: set[TermList]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for each in sorted(lists, key=lambda each: each.code):
        for term, concept in each.concepts.items():
            found.setdefault(term, set()).add(concept)
    return found
