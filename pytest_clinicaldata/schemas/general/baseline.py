"""Checks of every findings dataset: that the baseline flag marks one result before the dose."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.habits import habitual
from pytest_clinicaldata.rules.keys import repeated
from pytest_clinicaldata.schemas.measurements import BASELINE_FLAGS, QUALIFIERS, RESULTS, has_result
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import first_dose
from pytest_clinicaldata.study.facts.groups import marked
from pytest_clinicaldata.study.facts.records import YES, not_done
from pytest_clinicaldata.study.facts.samples import samples
from pytest_clinicaldata.tables.dataset import Dataset


@check(
    "GE028",
    severity="warning",
    needs="USUBJID --TESTCD --BLFL|--LOBXFL",
    optional=True,
    owner="programmer",
)
def wrong_baseline_flag(
    data: Dataset, study: Study, *, by: Names = QUALIFIERS
) -> Iterator[Findings | Note]:
    """A baseline flag is given twice, to a record with no result, or after the first dose.

    Each subject has one baseline of a test for each value of the variables of `by`. A test that is
    marked as not done may carry the flag. A later visit at which nine in ten subjects have flags
    starts a period with a baseline of its own. Every change from baseline rests on this record.
    """
    flags = {name: data[name].among(*YES) for name in data.existing(*BASELINE_FLAGS)}
    flagged = np.logical_or.reduce(list(flags.values()))
    yield Note(among=flagged)
    flagged = flagged & data["USUBJID"].present & data["--TESTCD"].present
    if not flagged.any():
        return
    own = data.take(flagged)
    dose, done = own.per_subject(first_dose(study)).dates, ~not_done(own)
    late = own.get("--DTC").dates.first_day > dose.last_day
    new_period = late & _starts_a_period(data, flagged, late)
    key = own.existing("USUBJID", "--TESTCD", *by)
    reported = np.zeros(len(own), dtype=bool)
    for name, marks in flags.items():
        counted = marks[flagged] & done
        twice = repeated(own, key, counted & ~late)
        if new_period.any():
            twice |= repeated(own, [*key, *own.existing("VISITNUM", "VISIT")], counted & new_period)
        # Where nearly every subject has several, the baseline is their mean.
        twice &= ~habitual(own["--TESTCD"].key.codes, twice, counted, fewest=10)
        faults = {
            "has no result": counted & ~has_result(own) & bool(own.existing(*RESULTS)),
            "is dated {--DTC}, after the first dose on {First dose}": counted & late & ~new_period,
            "is one of several": twice,
        }
        for words, fault in faults.items():
            yield flag(
                own,
                fault & ~reported,
                f"The baseline record of {{--TESTCD}} {words}. Please flag the right record.",
                about=[name],
                show=["--TESTCD", "--DTC", "--TPT"],
                against={"First dose": dose} if "First dose" in words else {},
            )
            reported |= fault


def _starts_a_period(data: Dataset, flagged: Mask, late: Mask) -> Mask:
    """The flagged records at a visit where nearly all subjects have a flag after the first dose."""
    if not late.any():
        return late
    number, records = samples(data)
    visits = records.get("VISITNUM", "VISIT").key
    attendance = arrays.groups(records.subjects, visits)
    first, own = arrays.first_of_each(attendance), attendance[number[flagged]]
    has_late = marked(own[late], len(first))
    return habitual(arrays.groups(visits[first]), has_late, visits.codes[first] >= 0)[own]
