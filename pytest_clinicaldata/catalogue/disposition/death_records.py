"""What each record of a death must say, given the others."""

from collections.abc import Iterator

from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.schemas.dd import gives_cause
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import death_date, screen_failures
from pytest_clinicaldata.study.facts.deaths import (
    date_of_death,
    death_reports,
    is_fatal,
    reports_death,
)
from pytest_clinicaldata.study.facts.disposition import is_disposition_event, left
from pytest_clinicaldata.study.facts.groups import one_of_each
from pytest_clinicaldata.study.facts.records import (
    by_subject,
    earliest,
    says,
    stack,
    subjects_in,
    subjects_of,
)
from pytest_clinicaldata.tables.dataset import Dataset

_PROGRESSION = r"PROGRESS|RELAPSE|RECURREN"
_THE_DISEASE = (
    rf"{_PROGRESSION}|NEOPLAS|CANCER|CARCINOM|TUMOU?R|METASTA|LYMPHOMA|LEUKA?EMIA|^DEATH$"
)
_LEAD_IN = r"\b(DUE TO|CAUSED BY|BECAUSE OF|SECONDARY TO|FROM|OF|SPECIFY|CAUSE)\W*$"
_REPORTING = ("DS", "AE", "DM")


@check("DS012", _REPORTING, needs="USUBJID DS.DSDECOD|DS.DSTERM", optional=True)
def dead_and_still_in_study(data: Dataset, study: Study) -> Findings:
    """A subject died and has no end-of-study disposition.

    A death that ends only the treatment, or is an OTHER EVENT, is not one. There is one finding a
    subject, on the record of the death in DS, or else in AE, or else in DM. The disposition table
    would count the subject as ongoing.
    """
    dead = reports_death(data)
    settled = left(study) | screen_failures(study)
    for domain in _REPORTING[: _REPORTING.index(data.domain)]:
        settled |= subjects_in(study, domain, reports_death)
    for earlier in study.domain(data.domain)[: study.domain(data.domain).index(data)]:
        settled |= subjects_of(earlier, reports_death(earlier))
    first = one_of_each(data.subjects.codes, dead & ~data.of_subjects(settled))
    return flag(
        data,
        first & data["USUBJID"].present,
        "The subject died and has no end-of-study disposition. Please enter it.",
        about=["USUBJID"],
        show=["--TERM", "DSSCAT"],
        context={"Lacking": "End of study", "Death date": data.per_subject(death_date(study))},
    )


@check(
    "DM018",
    ("AE", "DS"),
    severity="warning",
    needs="USUBJID --DTHDTC|AEENDTC|DSSTDTC",
    optional=True,
)
def death_date_partial_here(data: Dataset, study: Study) -> Findings:
    """A record gives a partial date of death, and another record gives the full one.

    Disposition events are left to DS001. A program that reads this record would impute a date
    that is known.
    """
    reports = death_reports(study)
    known = reports["DTHDTC"].dates.complete & reports["EXACT"].among("Y")
    full = data.per_subject(earliest(reports, "DTHDTC", known)).dates
    own = Dates(date_of_death(data))
    dead = reports_death(data) & ~(is_disposition_event(data) & (data.domain == "DS"))
    return flag(
        data,
        dead & ~own.complete & own.overlaps(full),
        "The date of death is {Stated date} here and {Death date} elsewhere. "
        "Please enter the full date.",
        about=["--DTHDTC", "AEENDTC", "DSSTDTC"],
        show=["--TERM"],
        against={"Death date": full},
        context={"Stated date": own},
    )


@check(
    "DM019",
    ("DS", "DD"),
    severity="warning",
    needs="USUBJID DSTERM|DDORRES|DDSTRESC",
    optional=True,
)
def unclear_cause_of_death(data: Dataset, study: Study) -> Iterator[Findings]:
    """The cause of death breaks off, or is disease progression although an adverse event was fatal.

    The cause is DSTERM of a death, or the primary cause in DD. It breaks off if it ends in words
    such as "due to". A fatal event that is itself the progression is exempt. The table of deaths
    by cause and that of fatal events would count one death under two causes.
    """
    if data.domain == "DS":
        cause, stated = data["DSTERM"], reports_death(data)
    else:
        cause = data.get("DDORRES", "DDSTRESC")
        stated = gives_cause(data) & ~data.get("DDTESTCD").among("SECDTH")
    yield flag(
        data,
        stated & cause.contains(_LEAD_IN),
        f'The cause of death "{{{cause.name}}}" breaks off. Please complete it.',
        about=[cause.name],
    )
    ae = stack(study.domain("AE"), "AETERM", "AEDECOD", "AEOUT")
    disease = says(ae, _THE_DISEASE, "AETERM", "AEDECOD")
    other = is_fatal(ae) & ~ae.of_subjects(subjects_of(ae, is_fatal(ae) & disease))
    event = data.per_subject(by_subject(ae, ae.get("AETERM", "AEDECOD").name, other))
    yield flag(
        data,
        stated & cause.contains(rf"^(?!.*\b(NOT?|WITHOUT)\b).*({_PROGRESSION})") & event.present,
        f'The cause of death is "{{{cause.name}}}", and the adverse event "{{Fatal event}}" was '
        "fatal. Please make them agree.",
        about=[cause.name],
        against={"Fatal event": event},
    )
