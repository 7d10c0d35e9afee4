"""What several checks need to know about each subject, from whichever datasets say it.

Dates are series of ISO 8601 text, indexed by subject, for ``Dataset.per_subject``. A subject
whose date is unknown is not in the series.
"""

from pytest_clinicaldata.study.facts.deaths import death_date
from pytest_clinicaldata.study.facts.disposition import end_of_study
from pytest_clinicaldata.study.facts.dosing import dosed, first_dose
from pytest_clinicaldata.study.facts.enrolment import consent_date, randomized, screen_failures
from pytest_clinicaldata.study.facts.visits import scheduled

__all__ = [
    "consent_date",
    "death_date",
    "dosed",
    "end_of_study",
    "first_dose",
    "randomized",
    "scheduled",
    "screen_failures",
]
