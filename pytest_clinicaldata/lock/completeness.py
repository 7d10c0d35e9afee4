"""How many of a dataset's required values are filled."""

import numpy as np

from pytest_clinicaldata.schemas import schema_of
from pytest_clinicaldata.schemas.requirements import core_variables
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.records import not_done
from pytest_clinicaldata.tables.dataset import Dataset

_OF_A_TEST_DONE = ("result", "date")


def required_values(study: Study, dataset: Dataset) -> tuple[int, int]:
    """The number of required values that are filled, and the number that are required.

    They are the domain's core variables, those that its schema wants in every record, and those
    of the study's ``required`` rules that have no ``where``. Absent variables are not counted.
    """
    core: dict[str, list[str]] = {}
    names: list[str] = []
    if study.config.study.builtin_checks and (schema := schema_of(dataset.domain)) is not None:
        core = core_variables(schema)
        names = [name for name, column in schema.columns.items() if not column.nullable]
    for rule in study.config.rules:
        always = rule.kind == "required" and rule.enabled and not rule.where
        if always and any(dataset.name in study.names_like(each) for each in rule.dataset):
            names += map(str, rule.columns)
    always_filled = {dataset[name].name for name in dataset.existing(*names)}
    masks = [dataset[name].present for name in always_filled]
    for role, options in core.items():
        columns = [dataset[name] for name in dataset.existing(*options)]
        if columns and always_filled.isdisjoint(column.name for column in columns):
            filled = np.logical_or.reduce([column.present for column in columns])
            masks.append(filled[~not_done(dataset)] if role in _OF_A_TEST_DONE else filled)
    return sum(int(np.count_nonzero(mask)) for mask in masks), sum(map(len, masks))
