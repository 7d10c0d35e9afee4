"""Users' text where Excel has a notation of its own: sheet names, links and page headers."""

import re
from collections.abc import Container

from pytest_clinicaldata.reports.wording import visible
from pytest_clinicaldata.reports.xlsx.sheet_cells import clipped

_MAX_NAME = 31
_MAX_HEADING = 240
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def free_name(name: str, taken: Container[str]) -> str:
    """The nearest valid name for a sheet. ``taken`` holds the others, case-folded."""
    stem = _NOT_IN_NAMES.sub("_", name).strip("' ") or "Sheet"
    free, number = clipped(stem, _MAX_NAME).rstrip("'"), 1
    while free.casefold() in taken:
        number += 1
        suffix = f" ({number})"
        free = clipped(stem, _MAX_NAME - len(suffix)) + suffix
    return free


def page_header(heading: str) -> str:
    """The ampersand starts a code. XlsxWriter takes even ``&&G`` for a picture, so bold goes on
    and off between the two."""
    header = "&L"
    for piece in re.findall(r"&[G\[]|.", visible(heading)):
        escaped = piece.replace("&", "&&&B&B" if len(piece) > 1 else "&&")
        if len(header) + len(escaped) > _MAX_HEADING:
            break
        header += escaped
    return header


def address(target: str | tuple[str, int]) -> str:
    """What a link holds, for a sheet or for a row of one."""
    name, row = (target, 0) if isinstance(target, str) else target
    return "internal:'{}'!A{}".format(name.replace("'", "''"), row + 1)
