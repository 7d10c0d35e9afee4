"""Spellings from SAS that can mean only one thing, turned into SQL."""

import re
from collections.abc import Iterator
from datetime import datetime

from sqlglot import Token, TokenType

from pytest_clinicaldata.errors import RuleError

_COMPARISONS = {
    "eq": TokenType.EQ,
    "ne": TokenType.NEQ,
    "gt": TokenType.GT,
    "ge": TokenType.GTE,
    "lt": TokenType.LT,
    "le": TokenType.LTE,
}
_FUNCTIONS = {
    "upcase": "upper",
    "lowcase": "lower",
    "strip": "trim",
    "index": "strpos",
    "cmiss": "nmiss",
    "int": "trunc",
}
_CONSTANTS = (TokenType.STRING, TokenType.NUMBER)
_OPERANDS = (*_CONSTANTS, TokenType.VAR, TokenType.IDENTIFIER, TokenType.R_PAREN, TokenType.END)
_SPELLINGS = re.compile(
    r"""
      '(?P<day>\d\d?[a-z]{3}\d{4})'d\b
    | '(?P<name>[^'"]+)'n\b
    | (?P<kept>'[^']*'|"[^"]*"|--\s.*)
    | (?P<equal>[\^~¬!]=|<>|(?<![<>])=|\b(?:eq|ne)\b)(?P<dot>\s*\.(?!\w))?
    | \bis\s+(?P<negated>not\s+)?missing\b
    """,
    re.IGNORECASE | re.VERBOSE,
)


def respell(condition: str) -> str:
    """Rewrite what an SQL tokenizer would break up: ``^=``, ``= .``, dates and name literals."""
    return _SPELLINGS.sub(_in_sql, condition)


def _in_sql(match: re.Match[str]) -> str:
    if day := match["day"]:
        try:
            return f"'{datetime.strptime(day, '%d%b%Y').date()}'"
        except ValueError:
            raise RuleError(f"{day} is not a date.") from None
    if match["name"]:
        return f'"{match["name"]}"'
    if sign := match["equal"]:
        return re.sub(r"[\^~¬]=", "<>", sign) + (" ''" if match["dot"] else "")
    return match["kept"] or f"IS {match['negated'] or ''}NULL"


def translate(tokens: list[Token]) -> Iterator[Token]:
    """Rewrite words whose meaning depends on their place: NE may also be a variable."""
    for position, token in enumerate(tokens):
        before = tokens[position - 1].token_type if position else None
        after = tokens[position + 1].token_type if position + 1 < len(tokens) else None
        word = "" if token.token_type in (*_CONSTANTS, TokenType.IDENTIFIER) else token.text.lower()
        if word in _COMPARISONS and before in _OPERANDS:
            token.token_type = _COMPARISONS[word]
        elif word in _FUNCTIONS and after is TokenType.L_PAREN:
            token.token_type, token.text = TokenType.VAR, _FUNCTIONS[word]
        elif token.token_type in _CONSTANTS and before is token.token_type:
            # SQL would join the items of IN ('Y' 'N') into 'YN', and so select nothing.
            yield Token(TokenType.COMMA, ",", token.line, token.col, token.start, token.end)
        yield token
