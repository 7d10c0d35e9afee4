"""A study's Define-XML, and the datasets that it describes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ConfigError, ReadError
from pytest_clinicaldata.readers import Source
from pytest_clinicaldata.readers.archives import packed_files
from pytest_clinicaldata.standards.define.definitions import DatasetDefinition, Define
from pytest_clinicaldata.standards.define.document import read_define
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.tables import Column, Dataset
from pytest_clinicaldata.tables.column import make_column


@fact
def find_define(study: Study) -> Source | None:
    """The file that study.toml names, or else the one nearest to the data."""
    setting = study.config.study.define
    if setting is False:
        return None
    folders = (study.transfer.folder, study.folder / study.config.study.data, study.folder)
    if setting:
        on_disk = (Source("", folder / setting) for folder in folders)
        packed = (each for each in _packed(study) if setting in (each.file, each.packed))
        if named := next((each for each in on_disk if each.path.is_file()), next(packed, None)):
            return named
        raise ConfigError(f"{study.folder / FILE_NAME}: study.define: there is no file {setting}.")
    for folder in folders:
        files = [Source("", path) for path in sorted(folder.iterdir()) if path.is_file()]
        found = list(filter(_is_define, files))
        if not found and folder == study.transfer.folder:
            found = list(filter(_is_define, _packed(study)))
        found = [each for each in found if each.file_name.lower() == "define.xml"] or found
        if len(found) > 1:
            raise ConfigError(
                f"{folder} has {' and '.join(each.file for each in found)}. Choose one with "
                f'define = "FILE" under [study] in {FILE_NAME}.'
            )
        if found:
            return found[0]
    return None


def _is_define(source: Source) -> bool:
    name = source.file_name.lower()
    return name.startswith("define") and name.endswith(".xml")


def _packed(study: Study) -> Iterator[Source]:
    """Every file of the archives that hold the study's datasets."""
    sources = (source for entry in study.entries.values() for source in entry.sources)
    for path in sorted({source.path for source in sources if source.packed}):
        # A damaged archive fails the tests of its datasets.
        with suppress(ReadError, OSError):
            yield from (Source("", path, packed=name) for name in packed_files(path))


@fact
def define_of(study: Study) -> Define | None:
    source = find_define(study)
    return None if source is None else read_define(source)


@fact
def definitions(study: Study) -> dict[str, DatasetDefinition]:
    """By the name of the delivered dataset. A file that cannot be read defines none."""
    try:
        define = define_of(study)
    except ReadError:
        return {}
    if define is None:
        return {}
    return {name: each for each in define.datasets for name in delivered(each, define, study)}


def delivered(definition: DatasetDefinition, define: Define, study: Study) -> list[str]:
    """The dataset of that name, or the parts that its domain was split into."""
    own = {each.name.lower() for each in define.datasets} - {definition.name.lower()}
    if definition.name in study:
        names = [definition.name.lower()]
    else:
        names = [name for name in study.names_in(definition.name.upper()) if name not in own]
    return [name for name in names if study.entries[name].sources]


def as_defined(data: Dataset, definition: DatasetDefinition) -> Dataset:
    """The dataset with the defined types, and with the variables that have no data as empty."""
    columns = {}
    for item in definition.items:
        if item.has_no_data and item.name not in data:
            columns[item.name.upper()] = data.get(item.name)
        elif item.data_type in ("text", "string") and (text := as_defined_text(data, item.name)):
            columns[item.name.upper()] = text
    return replace(data, mapped={**data.mapped, **columns}) if columns else data


def as_defined_text(data: Dataset, name: str) -> Column | None:
    """A variable that was taken for numbers only from the look of its values, as text."""
    variable = data.variables.get(name.upper())
    if variable is None or variable.kind or name.upper() in data.mapped:
        return None
    column = data.source(name)
    if column.kind != "number":
        return None
    return make_column(
        column.name,
        data.delivered(name),
        "text",
        missing=data.missing_codes,
        decimal=column.decimal,
        sources=column.sources,
        origin=column.origin,
    )
