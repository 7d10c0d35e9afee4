"""The account of two datasets, and of two entries of the same forms."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pytest_clinicaldata.compare.datasets import Comparison, Differences, pair_name
from pytest_clinicaldata.compare.double_entry import VALUE_COLUMNS, Entries
from pytest_clinicaldata.compare.findings import record_table, value_table
from pytest_clinicaldata.reports.comparisons.sections import Report, Section

_ORDINALS = ("first", "second")


def comparison_report(comparison: Comparison, conditions: Sequence[str | None]) -> Report:
    """The counts, then a table for each kind of difference that there is."""
    facts: dict[str, str | int | float] = {}
    for ordinal, side, condition in zip(_ORDINALS, comparison.sides, conditions, strict=True):
        dataset = side.dataset
        size = f"{len(dataset):,} records, {len(dataset.names):,} variables"
        facts[ordinal.capitalize()] = f"{dataset.origin}: {size}"
        if condition:
            facts[f"Filter on the {ordinal}"] = f"{condition} ({dataset.filtered:,} left out)"
        if len(side.dropped):
            facts[f"Repeats dropped from the {ordinal}"] = len(side.dropped)
    facts["Key"] = ", ".join(map(pair_name, zip(*(s.key for s in comparison.sides), strict=True)))
    if comparison.tolerance:
        facts["Tolerance"] = comparison.tolerance
    facts["Variables in common"] = len(comparison.variables) + len(comparison.first.key)
    facts["Records in common"] = comparison.common_keys
    if unpaired := comparison.common_keys - comparison.compared:
        facts["Not compared, as the key is repeated"] = unpaired
    facts["Records only in the first"] = len(comparison.first.unmatched)
    facts["Records only in the second"] = len(comparison.second.unmatched)
    facts["Unequal values"] = comparison.unequal_values
    facts["Records with unequal values"] = comparison.unequal_records
    largest = max(map(_largest, comparison.variables), key=np.nan_to_num, default=np.nan)
    if not np.isnan(largest):
        facts["Largest difference"] = largest
    title = "The datasets differ" if comparison.differs else "No differences found"
    return Report(title, facts, [each for each in _sections(comparison) if len(each.table)])


def _sections(comparison: Comparison) -> Iterator[Section]:
    sides = dict(zip(_ORDINALS, comparison.sides, strict=True))
    for ordinal, side in sides.items():
        own = [side.dataset.variables[name.upper()] for name in side.own_variables]
        table = pd.DataFrame([(v.name, v.label) for v in own], columns=["Variable", "Label"])
        yield Section(f"Variables only in the {ordinal}", table)
    changes = [(name, *change) for name, change in comparison.attributes]
    yield Section(
        "Attributes that differ",
        pd.DataFrame(changes, columns=["Variable", "Attribute", "First", "Second"]),
    )
    for ordinal, side in sides.items():
        yield Section(
            f"Repeated keys in the {ordinal}", record_table(comparison, side, side.repeated)
        )
        yield Section(f"Dropped from the {ordinal}", record_table(comparison, side, side.dropped))
    for ordinal, side in sides.items():
        table = record_table(comparison, side, side.unmatched)
        yield Section(f"Records only in the {ordinal}", table)
    counts = [(each.variable, len(each), _largest(each)) for each in comparison.variables if each]
    yield Section(
        "Variables with unequal values",
        pd.DataFrame(counts, columns=["Variable", "Unequal", "Largest difference"]),
    )
    yield Section("Unequal values", value_table(comparison))


def _largest(differences: Differences) -> float:
    return float(np.fmax.reduce(np.abs(differences.difference), initial=np.nan))


def entry_report(
    folders: Sequence[str],
    forms: Mapping[str, Entries],
    problems: Mapping[str, str],
    blind: bool,
) -> Report:
    """Each kind of fault over all the files, in the order in which to put them right.

    ``problems`` says why a file was not compared. A ``blind`` report shows no value but the ids.
    """

    def gathered(title: str, which: str) -> Section:
        tables = {name: getattr(entries, which) for name, entries in forms.items()}
        tables = {name: table for name, table in tables.items() if len(table)}
        if not tables:
            return Section(title, pd.DataFrame())
        table = pd.concat(tables, names=["File"])
        # Where keys differ by file, the later files' would otherwise come last.
        order = {name: i for each in tables.values() for i, name in enumerate(each.columns[::-1])}
        shown = [name for name in table if not (blind and name in VALUE_COLUMNS)]
        table = table[sorted(shown, key=lambda name: -order[name])]
        return Section(title, table.reset_index("File"))

    unpaired = Section(
        "Files not compared", pd.DataFrame(problems.items(), columns=["File", "Why"])
    )
    own = gathered("Variables in one entry only", "own_variables")
    sections = [
        gathered("Lines of the wrong length", "bad_lines"),
        gathered("Unreadable values", "unreadable"),
        gathered("Repeated ids", "repeated"),
        gathered("Ids in one entry only", "unmatched"),
        gathered("Gaps in the id sequence", "gaps"),
        gathered("Values to enter again" if blind else "Differing values", "differing"),
        gathered("Error rates", "rates"),
        *(section for section in (own, unpaired) if len(section.table)),
    ]
    facts: dict[str, str | int] = {
        "First entry": folders[0],
        "Second entry": folders[1],
        "Files compared": len(forms),
        "Records compared": sum(entries.comparison.compared for entries in forms.values()),
    }
    return Report("Double data entry", facts, sections)
