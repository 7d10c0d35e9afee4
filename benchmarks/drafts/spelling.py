"""How one export spells its names, dates, answers and blanks."""

import calendar
import tomllib
from pathlib import Path
from random import Random
from typing import Any

import pandas as pd

from benchmarks.drafts.pilot import FORMS, VISITS

STYLES: dict[str, dict[str, Any]] = {
    name: style
    for file in ("styles.toml", "styles_aside.toml")
    for name, style in tomllib.loads(Path(__file__).with_name(file).read_text("utf-8")).items()
}
_DATES = (
    "{y}-{m}-{d}",
    "{d}/{m}/{y}",
    "{m}/{d}/{y}",
    "{d}.{m}.{y}",
    "{d}-{b}-{y}",
    "{d} {b} {y}",
    "{d}{b}{y}",
    "{y}/{m}/{d}",
)
_CASES = (
    "_".join,
    lambda words: "_".join(words).upper(),
    lambda words: "".join(map(str.capitalize, words)),
    lambda words: "".join(words).upper(),
)
_ANSWERS = {
    "SEX": ("M F", "Male Female", "male female"),
    "AESER": ("Y N", "Yes No", "TRUE FALSE", "1 0"),
    "TAKEN": ("Y N", "Yes No"),
    "AESEV": ("MILD MODERATE SEVERE", "Mild Moderate Severe", "1-Mild 2-Moderate 3-Severe"),
}
_VISIT_NAMES = (
    VISITS,
    ("Screening", "Day 1", "Day 15", "Month 1", "Month 2", "Month 3", "Month 6"),
    tuple(f"Visit {number}" for number in (1, 2, 3, 4, 7, 10, 12)),
    ("SCR", "BL", "W2", "W4", "W8", "W12", "W24"),
)
CODED = ("SEX", "RACE", "AESEV", "AESER", "AEOUT", "AEREL", "DSDECOD")


class Spelling:
    def __init__(self, style: str, random: Random) -> None:
        self.random, self.style = random, STYLES[style]
        self.opaque = bool(self.style.get("opaque"))
        self.labels = self._draw(STYLES[self.style["labels"]]) if "labels" in self.style else {}
        self.names = self.labels if self.opaque else self._draw(self.style)
        self.case = " ".join if self.style.get("as_written") else random.choice(_CASES)
        self.prefixed = not self.style.get("as_written") and random.random() < 0.3
        self.date = random.choice(_DATES)
        self.blank = random.choice(("", "", "", "NULL", ".", "N/A"))
        self.code = random.choice(("", "", "-99", "-8", "9999"))
        self.visits = dict(zip(VISITS, random.choice(_VISIT_NAMES), strict=True))
        self.answers = {
            name: dict(zip(ways[0].split(), random.choice(ways).split(), strict=True))
            for name, ways in _ANSWERS.items()
        }

    def _draw(self, style: dict[str, Any]) -> dict[tuple[str, str], str]:
        return {
            (form, key): self.random.choice(options.strip().split("/"))
            for form, keys in FORMS.items()
            for key, options in zip(("file", *keys.split()), style[form].split(","), strict=True)
        }

    def file(self, form: str) -> str:
        name = self.names[form, "file"]
        return name if self.style.get("as_written") else name.replace(" ", "_")

    def label(self, form: str, keys: tuple[str, ...]) -> str:
        return " ".join(self._words(self.labels, form, keys)) if self.labels else ""

    def name(self, form: str, keys: tuple[str, ...], position: int) -> str:
        """A variable's name. ``keys`` may be a test and one of its ranges."""
        if (form, keys[0]) not in self.names:
            return self.case(self._words(self.names, form, keys))
        if self.opaque:
            return f"F{list(FORMS).index(form)}Q{position}"
        start = [self.names[form, "file"].replace(" ", "")[:3]] * self.prefixed
        return self.case([*start, *self._words(self.names, form, keys)])

    def _words(
        self, names: dict[tuple[str, str], str], form: str, keys: tuple[str, ...]
    ) -> list[str]:
        first = names.get((form, keys[0])) or names["context", keys[0]]
        return " ".join((first, *(names["ranges", key] for key in keys[1:]))).split()

    def values(self, key: str, values: "pd.Series[Any]") -> "pd.Series[Any]":
        if key.endswith("DTC"):
            return values.map(self._date, na_action="ignore")
        if key == "VISIT":
            return values.map(lambda visit: self.visits.get(visit, visit))
        if key in self.answers:
            return values.map(self.answers[key])
        return values.str.capitalize() if key in CODED else values

    def _date(self, iso: str) -> str:
        year, month, day = [*iso.split("-"), "", ""][:3]
        name = calendar.month_abbr[int(month)].upper() if month else "UNK"
        return self.date.format(y=year, m=month or "UK", d=day or "UK", b=name)
