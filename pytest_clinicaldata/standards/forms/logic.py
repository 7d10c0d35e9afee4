"""REDCap's logic, translated into an SQL condition.

No text of the logic reaches the SQL. Each field and each quoted text becomes a variable.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from pytest_clinicaldata.errors import RuleError
from pytest_clinicaldata.standards.forms import terms
from pytest_clinicaldata.standards.forms.quantities import quantity
from pytest_clinicaldata.standards.forms.terms import Term

_TOKEN = re.compile(
    r"""\s*(?:(?P<comment>(?:^|(?<=\n))[ \t]*(?://|\#)[^\n]*)
    |(?P<field>(?:\[[^][]+\])+)|(?P<text>'[^']*'|"[^"]*")|(?P<number>\d+\.?\d*|\.\d+)
    |(?P<word>[A-Za-z_]\w*)|(?P<sign><=|>=|<>|!=|==|&&|\|\||[-+*/^=<>(),!]))""",
    re.VERBOSE | re.ASCII,
)
_FIELD = re.compile(r"([^():]+?)(?:\(([^()]+)\))?(?::value)?")
_INSTANCE = re.compile(r"\d{1,6}|(first|last|previous|next|current)-instance")
_SPELLINGS = {"==": "=", "!=": "<>", "&&": "and", "||": "or", "!": "not"}
_STRENGTH = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_STRENGTH |= dict.fromkeys(("=", "<>", "<", "<=", ">", ">="), 4)
_NOT, _MINUS = 3, 7
_DEPTH = 60
_CHARACTERS = 200_000


@dataclass(frozen=True)
class Reference:
    """``[event][name(choice)][instance]``."""

    name: str
    choice: str = ""
    event: str = ""
    instance: str = ""


@dataclass
class Translation:
    """The SQL has a reference as T0 (its text), V0 (its value) and N0 (its quantity)."""

    term: Term = terms.BLANK
    references: list[Reference] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    """The SQL has these as C0, C1 and so on."""
    ordered: set[int] = field(default_factory=set)
    """The references that are compared by size. What a blank does there is not certain."""


def translate(logic: str) -> Translation:
    """Raises a RuleError that says what cannot be translated."""
    parser = _Parser(logic)
    parser.result.term = parser.expression(0, 0)
    parser.expect("")
    return parser.result


def _tokens(logic: str) -> Iterator[tuple[str, str]]:
    logic = re.sub("[\u201c\u201d]", '"', re.sub("[\u2018\u2019]", "'", logic))
    logic, at = logic.replace("\xa0", " ").strip(), 0
    while at < len(logic):
        match = _TOKEN.match(logic, at)
        if match is None or match.lastgroup is None:
            raise RuleError(f'it cannot be read at "{logic[at : at + 20].strip()}"')
        kind, at = match.lastgroup, match.end()
        if kind in ("word", "sign"):
            yield "word", _SPELLINGS.get(match[kind], match[kind].lower())
        elif kind != "comment":
            yield kind, match[kind]


class _Parser:
    def __init__(self, logic: str) -> None:
        self.result = Translation()
        self._ahead = [("word", ""), *reversed(list(_tokens(logic)))]

    def _take(self, word: str) -> bool:
        found = self._ahead[-1] == ("word", word)
        if found and word:
            self._ahead.pop()
        return found

    def expect(self, word: str) -> None:
        if not self._take(word):
            raise self._stuck()

    def _stuck(self) -> RuleError:
        near = self._ahead[-1][1]
        return RuleError(f'it cannot be read at "{near[:20]}"' if near else "it ends too early")

    def expression(self, weakest: int, depth: int) -> Term:
        left = self._operand(depth)
        while self._ahead[-1][0] == "word" and _STRENGTH.get(self._ahead[-1][1], 0) > weakest:
            sign = self._ahead.pop()[1]
            right = self.expression(_STRENGTH[sign] - (sign == "^") * 2, depth + 1)
            if sign in ("<", "<=", ">", ">="):
                numbers = re.findall(r"\bN(\d+)", f"{left.number} {right.number}")
                self.result.ordered.update(map(int, numbers))
            left = _bounded(terms.operation(sign, left, right))
        return left

    def _operand(self, depth: int) -> Term:
        if depth > _DEPTH:
            raise RuleError(f"it is nested deeper than the limit of {_DEPTH}")
        kind, token = self._ahead[-1]
        if kind != "word":
            self._ahead.pop()
            return self._field(token) if kind == "field" else self._constant(token, kind)
        if self._take("("):
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if self._take("not"):
            return terms.truth(f"(NOT {self.expression(_NOT, depth + 1).truth})")
        if token in ("-", "+"):
            self._ahead.pop()
            return terms.number(f"({token} {self.expression(_MINUS, depth + 1).number})")
        if not token.isidentifier():
            raise self._stuck()
        self._ahead.pop()
        if token in ("true", "false"):
            return terms.truth(token)
        self.expect("(")
        arguments = [self.expression(0, depth + 1)]
        while self._take(","):
            arguments.append(self.expression(0, depth + 1))
        self.expect(")")
        return _bounded(terms.call(token, arguments))

    def _constant(self, token: str, kind: str) -> Term:
        text = token[1:-1].strip() if kind == "text" else token
        if text in ("", "NaN"):
            return terms.BLANK
        if text.lower() in ("today", "now"):
            raise RuleError("it depends on the day on which the form was saved")
        self.result.texts.append(text)
        size = quantity(text)
        number = terms.NO_NUMBER if math.isnan(size) else f"({float(size):.17e})"
        return Term("constant", number, f"C{len(self.result.texts) - 1}", spelling=text)

    def _field(self, token: str) -> Term:
        parts = [part.strip() for part in token[1:-1].split("][")]
        instance = parts.pop() if len(parts) > 1 and _INSTANCE.fullmatch(parts[-1]) else ""
        event = parts.pop(0) if len(parts) > 1 else ""
        match = _FIELD.fullmatch(parts[0])
        if match is None or len(parts) > 1 or ("-" in event and event != "event-name"):
            raise RuleError(f"{token[:80]} is not a plain reference to a field")
        event = "" if event == "event-name" else event
        instance = "" if instance == "current-instance" else instance
        reference = Reference(match[1], match[2] or "", event, instance)
        known = self.result.references
        if reference not in known:
            known.append(reference)
        at = known.index(reference)
        return Term("field", f"N{at}", f"T{at}", value=f"V{at}")


def _bounded(term: Term) -> Term:
    if len(term.number) + len(term.text) > _CHARACTERS:
        raise RuleError("it is too long")
    return term
