"""Tables that are reconciled must spell their dates alike."""

import re

from pytest_clinicaldata import arrays
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.model.declaration import SlipError
from pytest_clinicaldata.tables import Dataset

_ISO_START = re.compile(r"\d{4}-")


def require_iso_dates(data: Dataset, *names: str) -> None:
    """Dates in another spelling would all differ, and that is one fault of the mapping."""
    for column in (data[name] for name in data.existing(*names)):
        other = column.dates.invalid & arrays.where(column.text, lambda v: not _ISO_START.match(v))
        if other.sum() > column.dates.usable.sum():
            raise SlipError(
                f"{column.name} of {data.name} holds dates such as {column.text[other][0]}, which "
                f"are not ISO 8601. Give its format under [datasets.{data.name}.columns] in "
                f"{FILE_NAME}."
            )
