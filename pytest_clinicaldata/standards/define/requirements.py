"""One check for each requirement of a study's Define-XML."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ConfigError, ReadError
from pytest_clinicaldata.model import Check, Findings, Listing, Output, flag_table
from pytest_clinicaldata.model.scope import Blanks, Scope
from pytest_clinicaldata.rules.schemas import numbered, schema_checks
from pytest_clinicaldata.standards.define.document import DatasetDefinition, read_define
from pytest_clinicaldata.standards.define.schemas import NUMERIC, dataset_schema
from pytest_clinicaldata.standards.define.value_level import value_level_check
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset

PREFIX = "DEF_"


def define_path(study: Study) -> Path | None:
    """The file that study.toml names, or else the one beside the data or in the study folder."""
    setting = study.config.study.define
    folders = (study.transfer.folder, study.folder / study.config.study.data, study.folder)
    if setting:
        for path in (folder / setting for folder in folders):
            if path.is_file():
                return path
        raise ConfigError(f"{study.folder / FILE_NAME}: study.define: there is no file {setting}.")
    if setting is False or not study.config.study.builtin_checks:
        return None
    for folder in folders:
        files = {path.name.lower(): path for path in folder.iterdir() if path.is_file()}
        found = sorted(n for n in files if n.startswith("define") and n.endswith(".xml"))
        if len(found) > 1 and "define.xml" not in found:
            raise ConfigError(
                f'{folder} has {" and ".join(found)}. Choose one with define = "FILE" under '
                f"[study] in {FILE_NAME}."
            )
        if found:
            return files.get("define.xml", files[found[0]])
    return None


def define_files(study: Study) -> list[Path]:
    return list(filter(None, [define_path(study)]))


def define_checks(study: Study) -> list[Check]:
    """A file that cannot be used is one test in error, and the other checks go on."""
    path = define_path(study)
    if path is None:
        return []
    try:
        definitions = read_define(path)
    except ReadError as error:
        checks = [_unusable(error)]
    else:
        delivered = {each.name: _delivered(each, definitions, study) for each in definitions}
        described = {name for names in delivered.values() for name in names}
        checks = [_undescribed(described), *_dictionaries(definitions)]
        for definition in definitions:
            checks += _of_dataset(definition, delivered[definition.name])
    return numbered(
        replace(each, code=PREFIX + each.code, source=path.name, owner="programmer")
        for each in checks
    )


def is_dormant(code: str, checks: list[Check]) -> bool:
    """Whether a code may be that of a Define-XML check on a dataset which this transfer lacks."""
    start = "_".join(code.upper().split("_")[:2]) + "_"
    running = (
        check for check in checks if check.scope.datasets and check.code.upper().startswith(start)
    )
    return start.startswith(PREFIX) and not any(running)


def _delivered(
    definition: DatasetDefinition, definitions: list[DatasetDefinition], study: Study
) -> list[str]:
    """The dataset of that name, or the parts that its domain was split into."""
    own = {each.name.lower() for each in definitions} - {definition.name.lower()}
    if definition.name in study:
        names = [definition.name.lower()]
    else:
        names = [name for name in study.names_in(definition.name.upper()) if name not in own]
    return [name for name in names if study.entries[name].sources]


def _of_dataset(definition: DatasetDefinition, datasets: list[str]) -> Iterator[Check]:
    name = definition.name

    def delivered(_: str) -> Findings:
        absent = pd.DataFrame({"Dataset": [] if datasets else [name]})
        message = "{Dataset} is in the Define-XML and not in the transfer."
        return flag_table(absent, message, about=["Dataset"])

    if not definition.has_no_data:
        title = f"The dataset {name} must be delivered"
        yield Check(
            f"{name}_present", "", title, delivered, scope=Scope(targets=lambda _: [name.lower()])
        )
    if not datasets:
        return
    for check in schema_checks(dataset_schema(definition), dataset=datasets):
        # A key that is absent fails the test of its presence.
        keyed = check.code == f"{name}_unique"
        if keyed:
            check = replace(check, blanks=Blanks(judged=definition.keys))
        yield check.placed(needs=definition.keys, optional=True) if keyed else check
    by_value = filter(None, map(value_level_check, definition.value_levels))
    for check in (_storage(definition), *by_value):
        yield replace(check, code=f"{name}_{check.code}").placed(datasets=tuple(datasets))


def _storage(definition: DatasetDefinition) -> Check:
    def stored_as_defined(data: Dataset) -> Findings:
        wrong = [
            (item.name, item.data_type, variable.kind)
            for item in definition.items
            if (variable := data.variables.get(item.name.upper()))
            and item.name.upper() not in data.mapped
            and variable.kind == ("text" if item.data_type in NUMERIC else "number")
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


def _of_file(code: str, title: str, logic: Callable[..., Output]) -> Check:
    return Check(code, "", title, logic, scope=Scope(targets=lambda _: ["define"]))


def _unusable(error: ReadError) -> Check:
    def unusable(_: str) -> Output:
        raise error

    return _of_file("readable", "The Define-XML must be readable", unusable)


def _undescribed(described: set[str]) -> Check:
    def undescribed(_: str, study: Study) -> Findings:
        names = [n for n, entry in study.entries.items() if entry.sources and n not in described]
        message = "{Dataset} is in the transfer and not in the Define-XML."
        return flag_table(pd.DataFrame({"Dataset": names}), message, about=["Dataset"])

    check = _of_file("datasets", "Every dataset must be described", undescribed)
    return replace(check, severity="warning")


def _dictionaries(definitions: list[DatasetDefinition]) -> Iterator[Check]:
    uses = {
        (definition.name, name, item.code_list.dictionary): None
        for definition in definitions
        for name, item in (
            *((item.name, item) for item in definition.items),
            *((level.variables[0], level.item) for level in definition.value_levels),
        )
        if item.code_list is not None and item.code_list.dictionary
    }
    if uses:
        listing = Listing(pd.DataFrame(list(uses), columns=["Dataset", "Variable", "Dictionary"]))
        title = "External dictionaries, whose terms are not checked"
        yield replace(_of_file("dictionaries", title, lambda _: listing), severity="info")
