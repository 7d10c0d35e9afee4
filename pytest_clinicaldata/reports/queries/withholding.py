"""What a site must not be told: any treatment arm, and the subjects of other sites."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache

import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.engine.execute import sites
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.model.sources import source_names
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.column import as_text

WITHHELD = "[withheld]"

_ARMS = {
    "DM": ("ARM", "ARMCD", "ACTARM", "ACTARMCD"),
    "TA": ("ARM", "ARMCD"),
    "ADSL": ("ARM", "ACTARM", "TRT01P", "TRT01A"),
    "EX": ("EXTRT",),
    "EC": ("ECTRT",),
}
# A dose, or an element of the design, gives the arm away as surely as its name does.
_REVEALING = re.compile(
    r"(ACT)?ARM(CD)?|TRT(\d\d|SEQ)?[PA]N?|E[XC](TRT|DOSE|DOSTXT|DOSTOT|LOT)|ELEMENT|ETCD"
)
_CALLED_ARM = re.compile(
    r"(?<![a-z])(act)?arm(cd)?(?![a-z])|allocat|(rand|treat|trt|dose)\w*[ _]?(group|grp|arm|assign)"
    r"|(usual|expected|assigned|planned|actual|randomi[sz]ed) (dose|treatment)",
    re.IGNORECASE,
)
_CALLED_DOSE = re.compile(r"\b([Dd]ose|[Aa]mount)\b")
"""What a check shows beside the record, unless it is the date of a dose."""
_DATE = re.compile(r"\d{4}-\d\d")
_NO_ARM = re.compile(r"scr(ee)?n ?fail(ure)?|not ?(assi?gn(ed)?|treated|trt)|[\d.]*", re.IGNORECASE)
_EVERYDAY_WORDS = ("treatment", "control", "active", "drug", "dose", "test", "low", "high", "all")
_EVENT_OF_ARM = re.compile(r"_arm_\d+|\s*\(Arm \d+:[^()]*(\([^()]*\)[^()]*)*\)", re.IGNORECASE)
_TOKEN = re.compile(r"(subj\w*[ =:]+)?(\w(?:[\w./-]*\w)?)", re.IGNORECASE)
_SHORTEST_WORD = 3
_SHORTEST_NUMBER = 5


class Withholding:
    """Takes such things out of the text of one study's findings."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._sites = sites(study)
        self._arms = _any_of(frozenset(self._arm_names()))

    def _arm_names(self) -> Iterator[str]:
        """Those that cannot be taken for anything else, wherever they turn up."""
        for domain, names in _ARMS.items():
            with suppress(ClinicalDataError):
                for dataset in self._study.domain(domain):
                    for name in dataset.existing(*names):
                        for value in arrays.distinct(dataset[name].text):
                            if len(value) >= _SHORTEST_WORD and not _NO_ARM.fullmatch(value):
                                yield value

    def variables(self, result: Result) -> list[str]:
        """Those of a result's values that tell of the arm, whatever the source calls them."""
        mapped: set[str] = set()
        if result.dataset in self._study and self._study.is_mapped(result.dataset):
            with suppress(ClinicalDataError):
                for name, column in self._study.dataset(result.dataset).mapped.items():
                    mapped.update(source_names(column) if _REVEALING.fullmatch(name) else ())
        return [
            name
            for name, cells in ((n, result.values[n]) for n in result.values.columns)
            if name in mapped
            or _REVEALING.fullmatch(name.upper())
            or (_CALLED_DOSE.search(name) and not arrays.where(as_text(cells), _DATE.match).any())
            or _CALLED_ARM.search(f"{name} {result.labels.get(name, '')}")
        ]

    def cleared(
        self, texts: pd.Series, sites: pd.Series, secrets: pd.DataFrame | None = None
    ) -> list[str]:
        """Each text as its site may read it. ``secrets`` has further values to take out of each."""
        columns = [texts, sites, *(() if secrets is None else (c for _, c in secrets.items()))]
        rows = list(zip(*(c.astype("str").fillna("").tolist() for c in columns), strict=True))
        cleared = {row: self._clear(*row) for row in set(rows)}
        return [cleared[row] for row in rows]

    def _clear(self, text: str, site: str, *secrets: str) -> str:
        def of_other_site(match: re.Match[str]) -> str:
            lead, token = match.groups("")
            # A short number is more likely a result than a subject, unless it is called one.
            is_id = lead or len(token) >= _SHORTEST_NUMBER or not token.isdecimal()
            return lead + WITHHELD if is_id and self._sites.get(token, site) != site else match[0]

        text = _TOKEN.sub(of_other_site, _EVENT_OF_ARM.sub("", text))
        return self._arms.sub(WITHHELD, _any_of(frozenset(secrets)).sub(WITHHELD, text))


@lru_cache(maxsize=1024)
def _any_of(words: Iterable[str]) -> re.Pattern[str]:
    """Whole words or numbers, the longest first. A word of everyday speech counts as spelled."""
    spelled = (
        re.escape(word)
        if len(word) < _SHORTEST_WORD or word.casefold() in _EVERYDAY_WORDS
        else f"(?i:{re.escape(word)})"
        for word in sorted(filter(None, words), key=len, reverse=True)
    )
    edge = r"[^\W_]"
    options = "|".join(spelled) or "(?!)"
    return re.compile(rf"(?<!{edge})(?<!\d[-.:])(?:{options})(?!{edge})(?![-.:]\d)")
