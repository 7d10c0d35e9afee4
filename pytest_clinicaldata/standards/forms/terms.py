"""REDCap's operators and functions in SQL. Its values have no types, so a term has each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from pytest_clinicaldata.errors import RuleError

NO_NUMBER = "CAST(NULL AS DOUBLE)"
NUDGE = "NUDGE"
"""A variable that tips each rounding one way, since binary fractions can fall either side."""
_SECONDS = {"y": 365.2425 * 86_400, "M": 30.44 * 86_400, "d": 86_400, "h": 3600, "m": 60, "s": 1}


@dataclass(frozen=True)
class Term:
    kind: Literal["field", "constant", "blank", "number", "text", "truth"]
    number: str
    text: str
    value: str = ""
    """Of a field: its text, unless that is a missing-data code."""
    condition: str = ""
    spelling: str = ""
    """Of a constant: as the logic has it."""

    @property
    def truth(self) -> str:
        """Never unknown: in REDCap what is not true is false."""
        return self.condition or f"coalesce({self.number} <> 0, NOT {self.blank})"

    @property
    def blank(self) -> str:
        return f"missing({self.number if self.kind in ('number', 'truth') else self.text})"


BLANK = Term("blank", NO_NUMBER, "CAST(NULL AS VARCHAR)")


def number(sql: str) -> Term:
    return Term("number", sql, f"regexp_replace(CAST({sql} AS VARCHAR), '[.]0$', '')")


def truth(sql: str) -> Term:
    choice = f"(CASE WHEN {sql} THEN {{}} ELSE {{}} END)"
    return Term("truth", choice.format("1e0", "0e0"), choice.format("'1'", "'0'"), condition=sql)


def _text(sql: str) -> Term:
    return Term("text", f"TRY_CAST({sql} AS DOUBLE)", sql)


def operation(sign: str, left: Term, right: Term) -> Term:
    if sign in ("and", "or"):
        return truth(f"({left.truth} {sign} {right.truth})")
    if sign in ("=", "<>"):
        return truth(f"({'NOT' * (sign == '<>')} {_equal(left, right)})")
    if sign in ("<", "<=", ">", ">="):
        return truth(f"coalesce({left.number} {sign} {right.number}, false)")
    if sign == "^":
        return number(f"pow({left.number}, {right.number})")
    return number(f"({left.number} {sign} {right.number})")


def _equal(left: Term, right: Term) -> str:
    kinds = {left.kind, right.kind}
    if "blank" in kinds:
        return (right if left.kind == "blank" else left).blank
    ways = [] if NO_NUMBER in (left.number, right.number) else [f"{left.number} = {right.number}"]
    if not kinds & {"number", "truth"}:
        ways.append(f"{left.text} = {right.text}")
    ways.append("false" if "constant" in kinds else f"{left.blank} AND {right.blank}")
    return f"coalesce({', '.join(ways)})"


def _if(test: Term, one: Term, other: Term) -> Term:
    choice = f"(CASE WHEN {test.truth} THEN {{}} ELSE {{}} END)"
    return Term(
        "text", choice.format(one.number, other.number), choice.format(one.text, other.text)
    )


def _rounding(function: str) -> Callable[..., Term]:
    def rounded(value: Term, places: Term | None = None) -> Term:
        scale = f"pow(1e1, {places.number})" if places else "1e0"
        return number(f"({function}({value.number} * {scale} + {NUDGE}) / {scale})")

    return rounded


def _log(value: Term, base: Term | None = None) -> Term:
    natural = "ln(CASE WHEN {0} > 0 THEN {0} END)".format
    divisor = natural(base.number) if base and base.number != NO_NUMBER else "1e0"
    return number(f"({natural(value.number)} / {divisor})")


def _datediff(start: Term, end: Term, unit: Term, *options: Term) -> Term:
    if unit.spelling not in _SECONDS:
        raise RuleError("the unit of datediff is not y, M, d, h, m or s")
    for each in (start, end):
        if each.kind == "constant" and each.spelling[4:5] != "-" and ":" not in each.spelling:
            raise RuleError(f'the date "{each.spelling[:20]}" does not have its year first')
    signed = any(o.condition == "true" or o.spelling.lower() in ("true", "1") for o in options)
    difference = f"(({end.number} - {start.number}) / {_SECONDS[unit.spelling]:.17e})"
    return number(difference if signed else f"abs({difference})")


def _of_several(function: str) -> Callable[..., Term]:
    """These pass over blanks."""
    return lambda *each: number(f"list_{function}([{', '.join(term.number for term in each)}])")


def _search(function: str, negation: str = "") -> Callable[[Term, Term], Term]:
    return lambda whole, part: truth(
        f"({negation} coalesce({function}(lower({whole.text}), lower({part.text})), false))"
    )


def _whole(term: Term) -> str:
    return f"TRY_CAST({term.number} AS INTEGER)"


def _part_of_date(start: int, length: int) -> Callable[[Term], Term]:
    return lambda date: number(f"TRY_CAST(substr({date.text}, {start}, {length}) AS DOUBLE)")


def _is_number(pattern: str) -> Callable[[Term], Term]:
    return lambda x: truth(f"coalesce(regexp_full_match({x.text}, '{pattern}'), false)")


_FUNCTIONS: dict[str, Callable[..., Term]] = {
    "if": _if,
    "round": _rounding("round"),
    "roundup": _rounding("ceil"),
    "rounddown": _rounding("floor"),
    "abs": lambda x: number(f"abs({x.number})"),
    "sqrt": lambda x: number(f"sqrt(CASE WHEN {x.number} >= 0 THEN {x.number} END)"),
    "exponential": lambda x: number(f"exp({x.number})"),
    "log": _log,
    "mod": lambda x, y: number(f"({x.number} % nullif({y.number}, 0))"),
    "sum": _of_several("sum"),
    "mean": _of_several("avg"),
    "median": _of_several("median"),
    "min": _of_several("min"),
    "max": _of_several("max"),
    "stdev": _of_several("stddev_samp"),
    "isnumber": _is_number("[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)"),
    "isinteger": _is_number("[-+]?[0-9]+"),
    "isblankormissingcode": lambda x: truth(f"missing({x.value})" if x.value else x.blank),
    "contains": _search("contains"),
    "not_contain": _search("contains", "NOT"),
    "starts_with": _search("starts_with"),
    "ends_with": _search("ends_with"),
    "left": lambda x, count: _text(f"left({x.text}, {_whole(count)})"),
    "right": lambda x, count: _text(f"right({x.text}, {_whole(count)})"),
    "mid": lambda x, at, count: _text(f"substr({x.text}, {_whole(at)}, {_whole(count)})"),
    "length": lambda x: number(f"CAST(coalesce(length({x.text}), 0) AS DOUBLE)"),
    "lower": lambda x: _text(f"lower({x.text})"),
    "upper": lambda x: _text(f"upper({x.text})"),
    "trim": lambda x: _text(f"trim({x.text})"),
    "concat": lambda *each: _text(f"concat({', '.join(term.text for term in each)})"),
    "year": _part_of_date(1, 4),
    "month": _part_of_date(6, 2),
    "day": _part_of_date(9, 2),
    "datediff": _datediff,
}


def call(name: str, arguments: Sequence[Term]) -> Term:
    if name not in _FUNCTIONS:
        raise RuleError(f"the function {name[:40]} is not known")
    try:
        return _FUNCTIONS[name](*arguments)
    except TypeError:
        raise RuleError(f"{name} does not take {len(arguments)} in its brackets") from None
