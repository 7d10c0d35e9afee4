"""A definition's key, over all the parts of its domain and with its supplemental qualifiers."""

from collections.abc import Callable
from dataclasses import replace

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Text
from pytest_clinicaldata.model import CannotRunError, Check, Findings, flag
from pytest_clinicaldata.model.declaration import FromSchema
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.model.scope import Blanks, Scope
from pytest_clinicaldata.rules.keys import key_words
from pytest_clinicaldata.standards.define.definitions import DatasetDefinition
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.qualifiers import qualifier
from pytest_clinicaldata.tables import Dataset


def key_check(
    definition: DatasetDefinition, parts: list[str], dataset_of: Callable[[Study, str], Dataset]
) -> Check:
    keys, qualifiers = definition.keys, definition.qualifier_keys
    numeric = {item.name.upper() for item in definition.items if item.numeric}
    empty = {item.name.upper() for item in definition.items if item.has_no_data}
    # A key that is absent fails the test of its presence, or that of the file's consistency.
    needs = tuple(name for name in keys if name.upper() not in empty)

    def key_of(data: Dataset, study: Study) -> list[Text]:
        own = (
            replace(column, kind="number")
            if column.kind == "text" and column.name.upper() in numeric
            else column
            for column in map(data.get, keys)
        )
        return [each.key for each in (*own, *(qualifier(data, study, n) for n in qualifiers))]

    def unique(data: Dataset, study: Study) -> Findings:
        others = (dataset_of(study, name) for name in parts if name != data.name)
        own = key_of(data, study)
        theirs = [key_of(each, study) for each in others if all(name in each for name in needs)]
        whole = map(arrays.concatenate, zip(own, *theirs, strict=True)) if theirs else own
        twice = arrays.repeats(*whole)[: len(data)]
        absent = [name for name in qualifiers if name not in data]
        if absent and twice.any() and not study.names_in(f"SUPP{data.domain}"):
            raise CannotRunError(
                f"The key needs the qualifier {absent[0]}, and there is no SUPP{data.domain}."
            )
        shown = {name: qualifier(data, study, name) for name in qualifiers}
        words = ", ".join([key_words(keys), *(f"{name} {{{name}}}" for name in shown)])
        place = f" of {' and '.join(parts)}" if theirs else ""
        message = f"More than one record{literal(place)} has {words}."
        return flag(data, twice, message, about=keys, context=shown)

    named = (*keys, *(f"QNAM.{name}" for name in qualifiers))
    return Check(
        "unique",
        "",
        f"{', '.join(named)} must identify a record",
        unique,
        variables=named,
        schema=FromSchema(),
        scope=Scope(needs=needs, optional=True),
        blanks=Blanks(judged=needs),
    )
