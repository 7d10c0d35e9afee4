"""What ODM's data types and REDCap's validations allow."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pytest_clinicaldata.dates import is_duration
from pytest_clinicaldata.standards.forms.quantities import NUMBER, moment

FREE = frozenset(
    {"text", "string", "URI", "hexBinary", "base64Binary", "hexFloat", "base64Float", "signature"}
    | {"incompleteTime"}
)
"""The types that any text may have."""
_ZONE = r"(Z|[+-]\d\d(:\d\d)?)?"
_HOUR = r"([01]?\d|2[0-3])"


class Type(NamedTuple):
    words: str
    allows: Callable[[str], object]
    dated: bool = False


def _spelled(words: str, pattern: str) -> Type:
    return Type(words, re.compile(pattern, re.ASCII | re.IGNORECASE).fullmatch)


def _dated(words: str, *parts: str) -> Type:
    def allows(text: str) -> bool:
        found = moment(text)
        return found is not None and all(getattr(found, part) for part in parts)

    return Type(words, allows, dated=True)


_DAY = ("year", "month", "day")
_TYPES = {
    r"integer": _spelled("a whole number", r"[+-]?\d+([.,]0+)?"),
    r"float|double|decimal|number(_comma_decimal)?": Type("a number", NUMBER.fullmatch),
    r"boolean": _spelled("true, false, 1 or 0", "true|false|1|0"),
    r"date(_ymd|_mdy|_dmy)?": _dated("a full date", *_DAY),
    r"datetime(_seconds)?(_ymd|_mdy|_dmy)?": _dated("a date with a time", *_DAY, "minute"),
    r"(partial|incomplete)Date(time)?|intervalDatetime": _dated("an ISO 8601 date"),
    r"durationDatetime": Type("an ISO 8601 duration", is_duration),
    r"time(_hh_mm_ss)?": _spelled("a time", rf"{_HOUR}:[0-5]\d(:[0-5]\d(\.\d+)?)?{_ZONE}"),
    r"partialTime": _spelled("a time", rf"{_HOUR}(:[0-5]\d(:[0-5]\d(\.\d+)?)?)?{_ZONE}"),
    r"time_mm_ss": _spelled("minutes and seconds", r"[0-5]?\d:[0-5]\d"),
    r"email": Type("an email address", re.compile(r"[^@\s]+@[^@\s.]+(\.[^@\s.]+)+").fullmatch),
    r"phone": _spelled(
        "a telephone number",
        r"\(?\d{3}\)?[ .-]*\d{3}[ .-]*\d{4}( *(#|x\.?|ext\.?|extension) *\d+)?",
    ),
    r"zipcode": _spelled("a ZIP code", r"\d{5}(-\d{4})?"),
    r"alpha_only": _spelled("letters only", "[a-z]+"),
}


def type_named(name: str) -> Type | None:
    """None for free text, and for a validation that a REDCap installation has added."""
    if places := re.fullmatch(r"number_(\d)dp(_comma_decimal)?", name):
        # A spreadsheet drops the zeros at the end, so fewer places are no fault.
        words = f"a number with at most {places[1]} decimal place{'s' * (places[1] != '1')}"
        return _spelled(words, rf"[+-]?(?=.*\d)\d*([.,]\d{{0,{places[1]}}}0*)?")
    return next((each for names, each in _TYPES.items() if re.fullmatch(names, name)), None)
