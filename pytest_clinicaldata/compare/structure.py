"""How a dataset's variables and keys have changed between two transfers."""

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.compare.attributes import attribute_changes
from pytest_clinicaldata.compare.transfer_pair import Versions, subject_among
from pytest_clinicaldata.compare.values import given, key_groups, numeric, spell_alike
from pytest_clinicaldata.model.findings import BLANK
from pytest_clinicaldata.readers import Variable
from pytest_clinicaldata.study.facts.groups import one_of_each
from pytest_clinicaldata.study.facts.records import values_among
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset, standard_name

_EXAMPLES = 3
_ATTRIBUTES = ("Type", "Length", "Label", "Format")


def type_changes(both: Versions) -> pd.DataFrame:
    """The variables whose type has changed, by more than a change of file format explains."""
    found = ((name, _changed_type(both, name)) for name in both.common)
    rows = [(name, *types) for name, types in found if types]
    return pd.DataFrame(rows, columns=["Variable", "Earlier", "Now"])


def _changed_type(both: Versions, name: str) -> tuple[str, str] | None:
    old, new = both.old.variables[name.upper()], both.new.variables[name.upper()]
    if old.kind and old.kind == new.kind:
        return None
    columns = both.old.source(name), both.new.source(name)
    if old.kind and new.kind:
        # Other writers than SAS pick any type for a variable with no values.
        meant = all(column.present.any() for column in columns) or (old.length and new.length)
        # Some formats hold dates as text, and some know no date without a time.
        comparable = both.same_format or "number" in (old.kind, new.kind)
        return (old.kind, new.kind) if meant and comparable else None
    if columns[0].kind == columns[1].kind == "date":
        return None
    if _became_text(*columns):
        return "number", new.kind or "text"
    return (old.kind or "text", "number") if _became_text(*columns[::-1]) else None


def _became_text(numbers: Column, text: Column) -> bool:
    """Whether text has taken the place of the numbers, and has not merely joined them."""
    if isinstance(text.values, np.ndarray):
        return False
    words = given(text) & ~numeric(text)
    if words.sum() < max(2, given(text).sum() * 0.75):
        return False
    was_numeric = numeric(numbers)
    if was_numeric.sum() <= given(numbers).sum() * 0.75:
        return False
    kept = set(values_among(text.text))
    return bool(arrays.where(numbers.text, kept.__contains__)[was_numeric].mean() < 0.5)


def description_changes(both: Versions) -> pd.DataFrame:
    """Changed lengths, labels and formats."""
    rows = []
    for name in both.common:
        old, new = both.old.variables[name.upper()], both.new.variables[name.upper()]
        for attribute, before, after in attribute_changes(old, new):
            # A new type brings its own length, and so may a new file format.
            alike = old.kind == new.kind and (both.same_format or new.kind == "text")
            if attribute == "label" or alike:
                rows.append((name, attribute, before or "none", after or "none"))
    return pd.DataFrame(rows, columns=["Variable", "Attribute", "Earlier", "Now"])


def side_by_side(both: Versions) -> pd.DataFrame:
    """Every variable of either version, with its attributes in each and what became of it."""
    changes = description_changes(both)
    changed: dict[str, list[str]] = {name: ["type"] for name in type_changes(both)["Variable"]}
    for name, attribute in zip(changes["Variable"], changes["Attribute"], strict=True):
        changed.setdefault(name, []).append(attribute)
    rows = []
    for key, variable in (both.old.variables | both.new.variables).items():
        what = ", ".join(changed.get(variable.name, ()))
        status = fate(key in both.old.variables, key in both.new.variables)
        status = status or ("changed" if what else "")
        pairs = zip(_attributes(both.old, key), _attributes(both.new, key), strict=True)
        rows.append((variable.name, status, what, *(each for pair in pairs for each in pair)))
    titles = (f"{title} {time}" for title in _ATTRIBUTES for time in ("earlier", "now"))
    return pd.DataFrame(rows, columns=["Variable", "Status", "What changed", *titles])


def _attributes(dataset: Dataset, name: str) -> tuple[str, float, str, str]:
    """A file that states no type or length has those of its values."""
    if (variable := dataset.variables.get(name)) is None:
        return "", np.nan, "", ""
    column = dataset.source(name)
    kind = variable.kind or _kind_of_values(column)
    length = variable.length
    if not length and not isinstance(column.values, np.ndarray):
        length = max(map(len, values_among(column.text)), default=None)
    return kind, length or np.nan, variable.label, variable.format


def _kind_of_values(column: Column) -> str:
    if not (values := given(column)).any():
        return "empty"
    return "number" if numeric(column)[values].all() and column.kind != "date" else "text"


def fate(was: bool, is_: bool) -> str:
    """What became of a variable, given whether each version has it."""
    return "added" if not was else "lost" if not is_ else ""


def empty_variables(both: Versions) -> list[tuple[Variable, int]]:
    """The variables that have no value now, with the number of values that they had."""
    old = both.as_delivered[0]
    return [
        (both.new.variables[name.upper()], count_values(old.source(name)))
        for name in both.common
        if len(both.new) and not count_values(both.new.source(name))
    ]


def count_values(column: Column) -> int:
    """NA is a value in text, such as sodium, unless the variable holds nothing else."""

    def count() -> int:
        return int(np.count_nonzero(column.present)) if given(column).any() else 0

    return arrays.remembered(column, count_values, count)


def key_of(declared: tuple[str, ...], domain: str, names: frozenset[str]) -> tuple[str, ...]:
    """The declared key, or else the one that SDTM gives a dataset with these variables, or none."""
    subject = subject_among(names)
    if declared or subject is None:
        return tuple(standard_name(name, domain) for name in declared)
    if domain in ("DM", "ADSL"):
        return (subject,)
    return (subject, f"{domain}SEQ") if f"{domain}SEQ" in names else ()


def newly_repeated(both: Versions, key: tuple[str, ...]) -> pd.DataFrame:
    """One row if some values of the key are repeated now and were not before."""
    spelled = [spell_alike(both.old, both.new, (name, name)) for name in key]
    if not arrays.repeats(*(now.text for _, now in spelled)).any():
        return pd.DataFrame()
    old, new = np.split(key_groups(spelled), [len(both.old)])
    size = max(old.max(initial=-1), new.max(initial=-1)) + 1
    repeated = (np.bincount(new, minlength=size) > 1) & (np.bincount(old, minlength=size) <= 1)
    at = np.flatnonzero(one_of_each(new, repeated[new]))
    parts = (arrays.filled(now.text_at(at[:_EXAMPLES]), BLANK) for _, now in spelled)
    values = zip(*parts, strict=True)
    row = {
        "Key": ", ".join(both.new[name].source_name for name in key),
        "Repeated values": len(at),
        "Examples": "; ".join(map(", ".join, values)),
    }
    return pd.DataFrame([row] if len(at) else [], columns=list(row))
