"""What a reviewer typed in the review columns of one row."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from unicodedata import normalize

from pytest_clinicaldata.review import form
from pytest_clinicaldata.review.remarks import Action

_ACTIONS: dict[str, Action] = {
    **dict.fromkeys(("accept", "accepted"), "accept"),
    **dict.fromkeys(("reopen", "reopened", "withdraw", "withdrawn"), "reopen"),
    **dict.fromkeys(("query", "queried"), "queried"),
    **dict.fromkeys(("answer", "answered"), "answered"),
}
# A time, a weekday, the ending of 21st, and the last letter of Sept.
_NOT_THE_DATE = re.compile(
    r"([T ]|(?<=\d{4}):)\d\d?:\d\d.*|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|(?<=\d)(st|nd|rd|th)\b( of)?|(?<=sep)t(?![a-z])|[年月日]",
    re.IGNORECASE,
)
_DATE_LAYOUTS = (
    "%Y %m %d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %b %Y",
    "%d %B %Y",
    "%d %b %y",
    "%b %d %Y",
    "%B %d %Y",
)


class RowError(Exception):
    """Why one row cannot be taken."""


def entries(row: Mapping[str, str], of_site: bool) -> Iterator[dict[str, Any]]:
    """The row's decision and its comment, as far as it has them, as fields of a ``Remark``."""
    cell = {title: row[title].strip() for title in form.REVIEW}
    signed = {"name": cell[form.NAME], "date": _date(cell[form.DATE]) if cell[form.DATE] else None}
    if cell[form.DECISION] or cell[form.REASON]:
        action = _action(cell[form.DECISION], of_site)
        if action == "answered" and not cell[form.REASON]:
            cell[form.REASON], cell[form.COMMENT] = cell[form.COMMENT], ""
        needed = (
            [form.NAME, form.DATE] if action == "queried" else [form.REASON, form.NAME, form.DATE]
        )
        if lacking := [title for title in needed if not cell[title]]:
            takes = "a name and a date" if action == "queried" else "a reason, a name and a date"
            raise RowError(f"a decision takes {takes}. Fill in {' and '.join(lacking)}")
        yield signed | {"action": action, "text": cell[form.REASON]}
    if cell[form.COMMENT]:
        yield signed | {"action": "comment", "text": cell[form.COMMENT]}


def _action(word: str, of_site: bool) -> Action:
    *others, last = form.SITE_CHOICES if of_site else form.CHOICES
    choose = f"Choose {', '.join(others)} or {last}"
    if not word:
        if of_site:
            return "answered"
        raise RowError(f"it has a {form.REASON} but no {form.DECISION}. {choose}")
    if (action := _ACTIONS.get(form.plain(normalize("NFKC", word)).rstrip("."))) is None:
        raise RowError(f'"{word}" is not a decision. {choose}')
    if of_site and action not in form.SITE_CHOICES:
        raise RowError(f"a site's workbook cannot {action} a finding: findings.xlsx can. {choose}")
    return action


def _date(text: str) -> dt.date:
    """A date cell, or text that can be read in only one way."""
    if re.fullmatch(r"[4-6]\d{4}(\.\d+)?", text):
        # A date cell that has lost its format shows the spreadsheet's count of days.
        return dt.date(1899, 12, 30) + dt.timedelta(int(float(text)))
    plain = _NOT_THE_DATE.sub(" ", normalize("NFKC", text)).strip()
    plain = re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", plain)
    words = " ".join(re.findall(r"\d+|[^\W\d]+", plain))
    readings = set()
    for layout in _DATE_LAYOUTS:
        with suppress(ValueError):
            readings.add(dt.datetime.strptime(words, layout).date())
    if len(readings) != 1:
        fault = "could be day first or month first" if readings else "is not a whole date"
        raise RowError(f'{form.DATE} "{text}" {fault}. Write it as YYYY-MM-DD')
    return readings.pop()
