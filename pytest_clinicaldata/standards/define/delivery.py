"""A study's Define-XML, and the datasets that it describes."""

from dataclasses import replace

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.standards.common.locating import find_define
from pytest_clinicaldata.standards.define.definitions import DatasetDefinition, Define
from pytest_clinicaldata.standards.define.document import read_define
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.tables import Column, Dataset
from pytest_clinicaldata.tables.column import make_column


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
