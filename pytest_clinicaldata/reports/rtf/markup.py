"""RTF's own syntax. All text goes through ``escape``."""

import re
from collections.abc import Sequence

from pytest_clinicaldata.reports.wording import LINE_BREAK, visible

# Lengths are in twips, 1,440 to the inch. The page is US Letter, in landscape.
WIDTH = 14400
HEIGHT = 11140
"""From the top of the header to the bottom of the footer."""
START = (
    r"{\rtf1\ansi\ansicpg1252\deff0\uc1{\fonttbl{\f0\fswiss\fcharset0 Arial;}}"
    r"{\colortbl;\red190\green190\blue190;\red235\green238\blue242;}"
    r"\paperw15840\paperh12240\margl720\margr720\margt900\margb900\landscape"
)
SECTION = r"\sectd\sbkpage\lndscpsxn\pgwsxn15840\pghsxn12240\headery600\footery500"
RULE = r"\brdrs\brdrw5\brdrcf1"
_PLAIN = re.compile(r"[ -\[\]-z]*")


def paragraph(text: str, style: str = "") -> str:
    return rf"\pard\plain\fs18{style} {escape(text)}\par"


def bold(text: str) -> str:
    return rf"{{\b {escape(text)}}}"


def bookmark(page: int) -> str:
    return rf"{{\*\bkmkstart page{page}}}{{\*\bkmkend page{page}}}"


def page_number(page: str) -> str:
    """The page on which a bookmark is expected. A word processor puts it right if it is not."""
    return page and rf"{{\field{{\*\fldinst PAGEREF page{page} \\h}}{{\fldrslt {page}}}}}"


def right(cell: str) -> str:
    return rf"\qr {cell}"


def row_format(edges: Sequence[int], heading: bool = False) -> str:
    repeat, shade = (r"\trhdr", r"\clcbpat2") if heading else ("", "")
    cells = "".join(rf"\clbrdrb{RULE}{shade}\cellx{edge}" for edge in edges)
    return rf"\trowd\trgaph60\trkeep{repeat}{cells}\pard\plain\intbl\sb20\sa20\fs16"


def row(row_format: str, cells: Sequence[str]) -> str:
    """The cells are already escaped."""
    return row_format + "".join(rf"\ql {cell}\cell" for cell in cells) + r"\row"


def escape(text: str) -> str:
    """RTF is ASCII. Its own three characters get a backslash, and others go as signed UTF-16."""
    if _PLAIN.fullmatch(text):
        return text
    lines = (re.sub(r"[\\{}]", r"\\\g<0>", visible(line)) for line in LINE_BREAK.split(text))
    return re.sub(r"[^ -~]+", _as_units, r"\line ".join(lines))


def _as_units(match: re.Match[str]) -> str:
    # In the machine's own byte order, after a mark that says which.
    units = memoryview(match[0].encode("utf-16")).cast("h")[1:]
    return "".join(rf"\u{unit}?" for unit in units)
