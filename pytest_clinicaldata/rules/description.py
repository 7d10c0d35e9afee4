"""A rule in one line, for the reports."""

from pytest_clinicaldata.config.rules import Rule
from pytest_clinicaldata.readers.numbers import number_text
from pytest_clinicaldata.rules.scope import in_words


def describe(rule: Rule) -> str:
    """What must hold, or what is listed."""
    columns = in_words(rule.columns)
    other = rule.other + (f" (where {rule.other_where})" if rule.other_where else "")
    tolerance = f" within {number_text(float(rule.tolerance))}" if rule.tolerance else ""
    statement = {
        "required": f"{columns} must not be missing",
        "allowed": f"{columns} must be {in_words(rule.values, 'or')}",
        "range": f"{columns} must be {_bounds(rule)}",
        "non_negative": f"{columns} must not be negative",
        "pattern": f"{columns} must match {rule.regex}",
        "unique": f"No two records may have the same {columns or 'values throughout'}",
        "all_or_none": f"{columns} must be all given or all missing",
        "date_order": f"{columns} must be in this order",
        "one_to_one": f"{columns} must be paired in one way only",
        "require": rule.condition,
        "forbid": "No record",
        "exists_in": f"{in_words(rule.on)} must be in {other}",
        "compare": f"{columns or 'Values'} must equal {other}{tolerance}, on {in_words(rule.on)}",
        "present": f"The dataset must have {f'values of {columns}' if columns else 'records'}",
        "outliers": f"{columns} must have no outliers",
        "frequencies": f"Frequencies of {columns}",
        "statistics": f"Statistics of {columns or 'the numeric variables'}",
        "listing": f"Listing of {columns or 'the records'}",
    }[rule.kind]
    by = f" by {in_words(rule.by)}" if rule.by else ""
    where = f" where {rule.where}" if rule.where.strip() else ""
    return " ".join(f"{statement}{by}{where}".split())


def _bounds(rule: Rule) -> str:
    low, high = (number_text(b) if isinstance(b, float) else b for b in (rule.min, rule.max))
    if low and high:
        return f"from {low} to {high}"
    if isinstance(rule.min or rule.max, str):
        return f"on or after {low}" if low else f"on or before {high}"
    return f"at least {low}" if low else f"at most {high}"
