"""Whether each dataset arrived whole."""

from collections.abc import Iterator

import pandas as pd

from pytest_clinicaldata.model import Findings, Note, check, flag_table
from pytest_clinicaldata.study import Study


@check("GE000", targets=list, owner="data manager")
def readable_dataset(name: str, study: Study) -> Iterator[Findings | Note]:
    """The dataset is absent, cannot be read whole, or has no records.

    Nothing can be said about data that was not seen, so an absent or damaged dataset is an error.
    A dataset with no records is only a warning: a study may have had no deviations yet.
    `empty` under [datasets.NAME] gives the reason, and ends the warning.
    """
    records = len(study.dataset(name))
    yield Note(records=records)
    if not records and not study.entry(name).settings.empty.strip():
        empty = pd.DataFrame({"Dataset": [name]})
        yield flag_table(empty, "{Dataset} has no records.", about=["Dataset"], severity="warning")
