"""Proposing the order of the visits that have names and no numbers."""

import pandas as pd

from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.tables.dataset import Dataset

_AT_ANY_TIME = r"EARLY|TERMINAT|WITHDR|DISCONT|RETRIEV|REPEAT|EXTRA|\b(?:ET|UNS|LOGS?)\b"
_FEWEST_SUBJECTS = 5
_SHARE_IN_ORDER = 0.75


def propose_visits(datasets: list[Dataset]) -> Line | None:
    """The visits by their usual distance from a subject's first. In doubt, it is a comment."""
    unnumbered = [each for each in datasets if "VISIT" in each and "VISITNUM" not in each]
    if not unnumbered:
        return None
    visits = pd.concat(map(_visits_of, unnumbered), ignore_index=True).dropna(subset="visit")
    if visits.empty:
        return None
    visits["day"] -= visits.groupby("subject")["day"].transform("min")
    by_name = visits.groupby("word", sort=False)
    order = by_name["day"].median().sort_values(kind="stable")
    visits["place"] = order.index.get_indexer(pd.Index(visits["word"]))
    # The places in a list would contradict the numbers that other datasets have.
    numbered = any("VISITNUM" in each for each in datasets)
    plain = order.notna().all() and not visits["word"].str.contains(_AT_ANY_TIME).any()
    return Line(
        "visits",
        [str(name) for name in by_name["visit"].first()[order.index]],
        guess("in planned order; gives VISITNUM to the checks that need it"),
        active=bool(plain and not numbered and _is_followed(visits)),
    )


def _visits_of(dataset: Dataset) -> pd.DataFrame:
    columns = {
        "subject": dataset.get("USUBJID").series(),
        "visit": dataset["VISIT"].series(),
        "day": dataset.get("--DTC", "--STDTC").dates.first_day,
    }
    visits = pd.DataFrame(columns)[~dataset["VISIT"].contains("UNSCH")].drop_duplicates()
    return visits.assign(word=visits["visit"].str.upper().str.replace("_", " "))


def _is_followed(visits: pd.DataFrame) -> bool:
    """Whether most subjects had the first few visits, each on a later day than the one before."""
    days = visits.groupby(["subject", "place"])["day"].median().reset_index()
    by_subject = days.groupby("subject")
    in_order = (days["place"] == by_subject.cumcount()) & ~(by_subject["day"].diff() <= 0)
    followed = in_order.groupby(days["subject"]).all()
    return len(followed) >= _FEWEST_SUBJECTS and bool(followed.mean() >= _SHARE_IN_ORDER)
