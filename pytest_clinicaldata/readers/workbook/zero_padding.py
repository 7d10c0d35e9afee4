"""Identifiers that a workbook stores as numbers and shows with zeros, as it shows 12 as 0012.

calamine does not give number formats, so these cells are made text before it reads the sheet.
"""

import html
import re

_FORMAT = re.compile(rb"<(?:\w+:)?numFmt\s[^>]*>")
_CELL_STYLES = re.compile(rb"<(?:\w+:)?cellXfs\b.*?cellXfs>", re.DOTALL)
_STYLE = re.compile(rb"<(?:\w+:)?xf\b[^>]*>")
_LITERAL = r'"[^"0]*"|\\[^0]|[- ]'
_PADDED = re.compile(rf"(?:{_LITERAL}|0)*00")
_WHOLE_NUMBER = rb"(<(?:\w+:)?c\s[^>]*?\bs=\"(%b)\"[^>/]*)(><(?:\w+:)?v>)(\d+)(?:\.0)?(?=</)"


def padded_styles(styles: bytes) -> dict[bytes, str]:
    """The formats such as 0000 and 000-000, by the number of the cell style that has them."""
    codes = {
        _value(tag, b"numFmtId"): _value(tag, b"formatCode") for tag in _FORMAT.findall(styles)
    }
    used = _STYLE.findall(b"".join(_CELL_STYLES.findall(styles)))
    formats = (codes.get(_value(tag, b"numFmtId"), "") for tag in used)
    return {b"%d" % at: code for at, code in enumerate(formats) if _PADDED.fullmatch(code)}


def as_displayed(sheet: bytes, styles: dict[bytes, str]) -> bytes:
    """A sheet's XML, with the whole numbers that have these styles turned into text."""

    def as_text(cell: re.Match[bytes]) -> bytes:
        start, style, value_tag, digits = cell.groups()
        start = start.replace(b' t="n"', b"")
        if b' t="' in start:
            return cell[0]
        text = html.escape(_display(digits.decode(), styles[style]))
        return b'%b t="str"%b%b' % (start, value_tag, text.encode())

    return re.sub(_WHOLE_NUMBER % b"|".join(styles), as_text, sheet) if styles else sheet


def _value(tag: bytes, attribute: bytes) -> str:
    found = re.search(rb'\s%b="([^"]*)"' % attribute, tag)
    return html.unescape(found[1].decode(errors="replace")) if found else ""


def _display(number: str, code: str) -> str:
    places = code.count("0")
    number = number.zfill(places)
    # Digits that the format has no place for go in front of its first.
    spare = len(number) - places + 1
    digits = iter((number[:spare], *number[spare:]))
    return re.sub(r'0|["\\]', lambda sign: next(digits) if sign[0] == "0" else "", code)
