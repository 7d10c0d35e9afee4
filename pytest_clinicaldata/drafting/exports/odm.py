"""An ODM file's item groups, whose subject, site and visit the reader has supplied."""

from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.readers import Source
from pytest_clinicaldata.readers.odm.export import read_export, read_group
from pytest_clinicaldata.readers.redcap.dictionary import STATUSES

_SUPPLIED = ("USUBJID", "SITEID", "VISIT")


def prepare_group(form: Form, source: Source) -> None:
    """Leave the group its items, their units and what the reader has supplied."""
    kept = {*read_group(source).items, *_SUPPLIED}
    form.drop(
        each
        for each in form.fields
        if each.name.removesuffix("_UNIT") not in kept or each.choices == STATUSES
    )
    form.stated = source.domain


def order_of_visits(source: Source) -> dict[str, float]:
    return {name: place for place, name in enumerate(read_export(source).visits)}
