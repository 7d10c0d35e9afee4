"""Proposing what each visit must have, from what nearly every subject has."""

from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.protocol.visits import (
    FEWEST_SUBJECTS,
    LOGS,
    NEARLY_ALL,
    visits_of,
)
from pytest_clinicaldata.tables.dataset import Dataset

_NOT_ASSESSMENTS = (*LOGS, "SE", "TV")


def propose_schedule(datasets: list[Dataset], order: list[str]) -> list[Line]:
    """A line for each visit. It is a comment without SV, which says that a visit took place."""
    visiting = [
        each
        for each in datasets
        if len(each.domain) == 2 and each.domain not in _NOT_ASSESSMENTS and "VISIT" in each
    ]
    visits = visits_of(visiting)
    if visits.empty:
        return []
    has_visits = any(each.domain == "SV" for each in visiting)
    visits["day"] -= visits.groupby("subject")["day"].transform("min")
    places = {name.upper(): at for at, name in enumerate(order)}
    lines = {}
    for word, records in visits.groupby("word", sort=False):
        came = records[records["domain"] == "SV"] if has_visits else records
        subjects = came["subject"].dropna().unique()
        own = records[records["subject"].isin(subjects) & (records["domain"] != "SV")]
        counts = own.groupby("domain")["subject"].nunique()
        usual = counts[counts >= NEARLY_ALL * len(subjects)]
        if len(subjects) >= FEWEST_SUBJECTS and len(usual):
            remark = guess(f"at least {usual.min()} of {len(subjects)} subjects have each")
            line = Line(str(came["visit"].iloc[0]), list(map(str, usual.index)), remark, has_visits)
            lines[places.get(str(word), 0), records["day"].fillna(0).median(), str(word)] = line
    return [lines[place] for place in sorted(lines)]


def first_dose_visit(datasets: list[Dataset]) -> str:
    """The visit at which nearly every subject is first dosed, or empty text."""
    doses = visits_of(
        [each for each in datasets if each.domain in ("EX", "EC") and "VISIT" in each]
    )
    if doses.empty:
        return ""
    first = doses.dropna().sort_values("day").drop_duplicates("subject")["visit"].value_counts()
    return str(first.index[0]) if len(first) and first.iloc[0] >= NEARLY_ALL * first.sum() else ""
