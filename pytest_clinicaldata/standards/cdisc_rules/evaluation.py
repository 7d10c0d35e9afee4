"""Evaluating a rule's condition, and telling beforehand whether that can be done."""

from collections.abc import Collection, Iterator

import numpy as np

from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.standards.cdisc_rules.domains import domains, in_scope, parts_of
from pytest_clinicaldata.standards.cdisc_rules.joins import join
from pytest_clinicaldata.standards.cdisc_rules.operations import OPERATIONS
from pytest_clinicaldata.standards.cdisc_rules.operators import EXISTENCE, OPERATORS, OPTIONS, Test
from pytest_clinicaldata.standards.cdisc_rules.rows import Members, Rows
from pytest_clinicaldata.standards.cdisc_rules.rule_files import Condition, Rule
from pytest_clinicaldata.study import Study

RECORDS, PRESENCE = "Record Data", "Domain Presence Check"
VARIABLES, DATASET = "Variable Metadata Check", "Dataset Metadata Check"
CELLS, RECORDS_AND_DATASET = (
    f"Value Check with {each} Metadata" for each in ("Variable", "Dataset")
)
_TYPES = (RECORDS, PRESENCE, VARIABLES, DATASET, CELLS, RECORDS_AND_DATASET)
_METADATA = {
    *("variable_name", "variable_label", "variable_data_type", "variable_order_number"),
    *("variable_size", "variable_format", "variable_value"),
    *("dataset_name", "dataset_label", "dataset_location", "dataset_size"),
}


def obstacles(rule: Rule) -> Iterator[str]:
    """What a rule uses that this evaluator lacks."""
    if rule.rule_type not in _TYPES or isinstance(rule.check, str):
        yield f'the rule type "{rule.rule_type}"'
        return
    if rule.sensitivity not in ("Record", "Dataset"):
        yield f'the sensitivity "{rule.sensitivity}"'
    for each in rule.operations or ():
        if each.operator not in OPERATIONS:
            yield f"the operation {each.operator}"
        else:
            yield from (f"the option {key} of {each.operator}" for key in each.model_extra or ())
    derived = _METADATA | {each.id for each in rule.operations or ()}
    for leaf in rule.check.leaves():
        if leaf.operator not in OPERATORS and leaf.operator not in EXISTENCE:
            yield f"the operator {leaf.operator}"
        known = OPTIONS if "string_part" in leaf.operator else OPTIONS - {"regex"}
        yield from (
            f"the option {k} of {leaf.operator}" for k in leaf.model_extra or () if k not in known
        )
        # Variables are in capitals. Any other name would be taken for absent, and so pass.
        is_variable = leaf.name == leaf.name.upper() and not leaf.name.startswith("$")
        if not is_variable and leaf.name not in derived:
            yield f"the variable {leaf.name}"


def applies(rule: Rule, study: Study, name: str) -> bool:
    """Whether a dataset is in scope, and has variables with which the rule can be true."""
    domain = domains(study).get(name)
    if domain is None or not in_scope(rule, domain) or isinstance(rule.check, str):
        return False
    joined = rule.match_datasets or ()
    if rule.rule_type != RECORDS or any(m.child or not m.keys or "SUPP" in m.name for m in joined):
        return True
    codes = (domain.code, *(match.name for match in joined))
    known = {v for code in codes for part in parts_of(study, code) for v in study.variables(part)}
    known |= {
        "--" + variable.removeprefix(domain.prefix)
        for variable in known
        if variable.startswith(domain.prefix)
    }
    return _can_be_true(rule.check, known)


def _can_be_true(condition: Condition, known: Collection[str]) -> bool:
    if condition.all or condition.any:
        parts = (_can_be_true(each, known) for each in (*condition.all, *condition.any))
        return all(parts) if condition.all else any(parts)
    asks_for_value = condition.operator in OPERATORS and not condition.name.startswith("$")
    return not asks_for_value or condition.name.rpartition(".")[2] in known


def prepared(rule: Rule, rows: Rows, study: Study, name: str) -> Rows:
    """The rows with what the rule joins to them and derives."""
    if rule.rule_type in (RECORDS, RECORDS_AND_DATASET):
        for match in rule.match_datasets or ():
            rows = join(rows, match, study)
    for each in rule.operations or ():
        rows.made[each.id] = OPERATIONS[each.operator](each, rows, study, name)
    return rows


def holds(condition: Condition, rows: Rows) -> Mask:
    """The rows of which a condition is true. A test of an absent variable is false."""
    if condition.opposite is not None:
        return ~holds(condition.opposite, rows)
    if condition.all or condition.any:
        found = np.full(len(rows), bool(condition.all))
        for each in condition.all:
            found = found & holds(each, rows) if found.any() else found
        for each in condition.any:
            found = found | holds(each, rows)
        return found
    column = rows.get(condition.name)
    if condition.operator in EXISTENCE:
        exists = column is not None or condition.name in rows.made
        return np.full(len(rows), exists == EXISTENCE[condition.operator])
    if isinstance(rows.made.get(condition.name), Members):
        raise NotImplementedError(f"{condition.operator} on the list {condition.name}")
    if column is None or not len(rows):
        return np.zeros(len(rows), dtype=bool)
    return OPERATORS[condition.operator](Test(condition, rows, column))
