"""One check for each requirement of a study's Define-XML."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import pandas as pd

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.model import Check, Findings, Scope, flag_table
from pytest_clinicaldata.readers import Source
from pytest_clinicaldata.rules.schemas import numbered, schema_checks
from pytest_clinicaldata.standards.common.reading import unusable
from pytest_clinicaldata.standards.define.about_file import file_checks
from pytest_clinicaldata.standards.define.definitions import DatasetDefinition
from pytest_clinicaldata.standards.define.delivery import as_defined, define_of, delivered
from pytest_clinicaldata.standards.define.keys import key_check
from pytest_clinicaldata.standards.define.schemas import dataset_schema
from pytest_clinicaldata.standards.define.value_level import value_level_check
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset


def define_checks(study: Study, source: Source, prefix: str) -> list[Check]:
    try:
        checks = list(_of_define(study))
    except ReadError as error:
        checks = [unusable("readable", "The Define-XML must be readable", "define", str(error))]
    return numbered(
        replace(each, code=prefix + each.code, source=source.file_name, owner="programmer")
        for each in checks
    )


def _of_define(study: Study) -> Iterator[Check]:
    if define := define_of(study):
        yield from file_checks(define)
        for definition in define.datasets:
            yield from _of_dataset(definition, delivered(definition, define, study))


def _of_dataset(definition: DatasetDefinition, datasets: list[str]) -> Iterator[Check]:
    name = definition.name

    @cache
    def dataset_of(study: Study, dataset: str) -> Dataset:
        return as_defined(study.dataset(dataset), definition)

    def own(check: Check) -> Check:
        return replace(check, code=f"{name}_{check.code}").placed(datasets=tuple(datasets))

    if not definition.has_no_data:
        yield _presence(name, bool(datasets))
    if not datasets:
        return
    checks = list(schema_checks(dataset_schema(definition), dataset=datasets))
    if definition.keys:
        checks.append(own(key_check(definition, datasets, dataset_of)))
    checks += map(own, filter(None, map(value_level_check, definition.value_levels)))
    yield from (check.placed(dataset_of=dataset_of) for check in checks)
    yield own(_storage(definition))
    if definition.has_no_data:
        yield own(Check("no_data", "", f"The dataset {name} must have no records", _records))


def _presence(name: str, arrived: bool) -> Check:
    def present(_: str) -> Findings:
        absent = pd.DataFrame({"Dataset": [] if arrived else [name]})
        message = "{Dataset} is in the Define-XML and not in the transfer."
        return flag_table(absent, message, about=["Dataset"])

    title = f"The dataset {name} must be delivered"
    scope = Scope(targets=lambda _: [name.lower()])
    return Check(f"{name}_present", "", title, present, scope=scope)


def _records(data: Dataset) -> Findings:
    found = [(data.name.upper(), len(data))] if len(data) else []
    return flag_table(
        pd.DataFrame(found, columns=["Dataset", "Records"]),
        "{Dataset} has records, and the Define-XML says that it has no data.",
        about=["Dataset"],
    )


def _storage(definition: DatasetDefinition) -> Check:
    def stored_as_defined(data: Dataset) -> Findings:
        wrong = [
            (item.name, item.data_type, variable.kind)
            for item in definition.items
            if (variable := data.variables.get(item.name.upper()))
            and item.name.upper() not in data.mapped
            and variable.kind == ("text" if item.numeric else "number")
            and data[item.name].present.any()
        ]
        return flag_table(
            pd.DataFrame(wrong, columns=["Variable", "Defined", "Stored"]),
            "{Variable} is defined as {Defined}, and stored as {Stored}.",
            about=["Variable", "Stored"],
        )

    return Check(
        "storage", "", "Text must be stored as text, and numbers as numbers", stored_as_defined
    )
