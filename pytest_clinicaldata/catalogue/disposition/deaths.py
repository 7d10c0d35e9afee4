"""Deaths: that every domain tells the same story, and that nothing happens afterwards."""

from collections.abc import Iterator

import pandas as pd
from pydantic import NonNegativeInt

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import Findings, Note, check, flag, flag_table
from pytest_clinicaldata.schemas.dd import gives_cause
from pytest_clinicaldata.schemas.dm import DM
from pytest_clinicaldata.schemas.ss import SS
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import death_date, end_of_study
from pytest_clinicaldata.study.facts.deaths import (
    DEAD,
    DEATH_DATES,
    DEATH_SOURCES,
    death_reports,
    reports_death,
)
from pytest_clinicaldata.study.facts.dosing import last_dose, open_ended
from pytest_clinicaldata.study.facts.groups import least_in, most_in
from pytest_clinicaldata.study.facts.records import (
    earliest,
    either,
    first_of_subject,
    not_done,
    result_text,
    subjects_in,
    subjects_of,
)
from pytest_clinicaldata.tables.dataset import Dataset


def _sources(study: Study) -> list[str]:
    """The domains in which this study can report a death."""
    return [
        domain
        for domain, variables in DEATH_SOURCES.items()
        if any(study.has(name, "USUBJID", variables) for name in study.names_in(domain))
    ]


def _leads_comparison(study: Study, name: str) -> bool:
    """The findings go under DM, or under the first source in a study that has no DM."""
    sources = _sources(study)
    if len(sources) < 2:
        return False
    return study.domain_of(name) == ("DM" if study.names_in("DM") else sources[0])


@check("DM006", tuple(DEATH_SOURCES), needs="USUBJID", once=True, applies=_leads_comparison)
def death_sources_disagree(
    _: Dataset,
    study: Study,
    *,
    expected_in: Names = tuple(DEATH_SOURCES),
    reporting_days: NonNegativeInt = 90,
) -> Findings:
    """A death is reported in some domains and not in others, or on different days.

    It compares those of DM, DS, AE, DD and SS that the study has, and gives one finding a subject
    that shows each. A death must be in every domain of `expected_in`, with two exceptions: in SS
    only if a status was taken after the day of death, and in AE not if the cause is disease
    progression, or if it came more than `reporting_days` after the last dose.
    DDDTC dates the form, and may follow the death. Every table that counts deaths must count the
    same subjects.
    """
    reports, sources = death_reports(study), _sources(study)
    subject, dates = reports.subjects.codes, reports["DTHDTC"].dates
    not_before = most_in(subject, dates.first_day, reports["EXACT"].among("Y"))
    at_odds = subjects_of(reports, not_before > least_in(subject, dates.last_day))
    said = {source: _dates_given(reports, source) for source in sources}
    for source in set(sources) & {domain.upper() for domain in expected_in}:
        absent = subjects_of(reports) - said[source].keys()
        if absent and source == "SS":
            absent &= _contacted_after_death(study)
        if absent and source == "AE":
            absent -= _died_of(study, "PROGRESS") | _died_in_follow_up(study, reporting_days)
        at_odds |= absent
    subjects = sorted(at_odds)
    told = {
        source: [said[source].get(each, "not reported") for each in subjects] for source in said
    }
    listed = "; ".join(f"{domain}: {{{domain}}}" for domain in sources)
    return flag_table(
        pd.DataFrame({"subject": subjects, **told}),
        f"The records of the subject's death do not agree ({listed}). Please reconcile them.",
        about=[],
        against=sources,
    )


def _dates_given(reports: Dataset, source: str) -> dict[str, str]:
    """What one domain says of the date of each death that it reports."""
    at = reports["SOURCE"].among(source)
    dates = arrays.filled(reports["DTHDTC"].text[at], "")
    given: dict[str, set[str]] = {}
    for subject, date in zip(reports.subjects[at].tolist(), dates.tolist(), strict=True):
        given.setdefault(subject, set()).add(date)
    return {who: " and ".join(sorted(each - {""})) or "no date" for who, each in given.items()}


def _contacted_after_death(study: Study) -> frozenset[str]:
    def later_status(ss: Dataset) -> Mask:
        death = ss.per_subject(death_date(study)).dates
        earlier = ss.get("SSDTC").dates.first_day <= death.last_day
        return result_text(ss).present & ~earlier

    return subjects_in(study, "SS", later_status)


def _died_in_follow_up(study: Study, days: int) -> frozenset[str]:
    """Those who died when adverse events were no longer collected."""
    reports = death_reports(study)
    death = reports.per_subject(death_date(study)).dates
    stop = reports.per_subject(last_dose(study)).dates.last_day
    # Dosing with no end may have gone on, unless the subject had left or was only followed up.
    known = reports["SOURCE"].among("SS") | ~reports.of_subjects(open_ended(study))
    known |= death.after(reports.per_subject(end_of_study(study)).dates)
    return subjects_of(reports, known & (death.first_day > stop + days))


def _died_of(study: Study, cause: str) -> frozenset[str]:
    """The subjects whose cause of death in DM, DS or DD matches a regular expression."""

    def stated(dataset: Dataset) -> Mask:
        found = dataset.get("DTHCAUS").contains(cause)
        for result in dataset.existing("DDORRES", "DDSTRESC"):
            found |= gives_cause(dataset) & dataset[result].contains(cause)
        term = dataset.get("DSTERM")
        return found | (reports_death(dataset) & term.contains(cause) & ~term.contains(f"{DEAD}$"))

    return frozenset[str]().union(*(subjects_in(study, d, stated) for d in ("DM", "DS", "DD")))


@check(
    "DM007", DM, severity="warning", needs="USUBJID", applies=lambda study, _: bool(_sources(study))
)
def incomplete_death(dm: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A death has a partial date, or no cause.

    The date is DTHDTC, or the one that another domain gives if DM has none. A cause is a fatal
    adverse event, a cause of death in DD, DTHCAUS, or a reported term in DS that says more than
    "death". A partial date has to be imputed, and each death needs a narrative with its cause.
    """
    reports, first = death_reports(study), first_of_subject(dm, study)
    in_dm = dm.per_subject(earliest(reports, "DTHDTC", reports["SOURCE"].among("DM")))
    death = Dates(either(in_dm.present, in_dm.text, dm.per_subject(death_date(study)).text))
    yield flag(
        dm,
        first & death.usable & ~death.complete,
        "The death date {Death date} is partial. Please enter the full date if it can be found.",
        about=["DTHDTC"],
        against={"Death date": death},
    )
    if not study.names_in("AE", "DS", "DD") and "DTHCAUS" not in dm:
        yield Note("The study has no dataset that could give a cause of death.")
        return
    explained = _died_of(study, ".") | subjects_in(study, "AE", reports_death)
    yield flag(
        dm,
        first & dm.of_subjects(subjects_of(reports) - explained),
        "The subject died and no cause of death is recorded. Please enter it.",
        about=["USUBJID"],
        context={"Death date": death},
    )


@check(
    "SS001",
    SS,
    needs=["USUBJID", "SSSTRESC|SSORRES", "SSDTC|SSSTAT", f"{DEATH_DATES}|SSSTAT"],
    judges_blank="SSSTAT",
    also_needs="SSDTC",
)
def status_contradicted(ss: Dataset, study: Study) -> list[Findings]:
    """A survival status contradicts the death date, or is given although no contact was made.

    The subject is alive after the day of death or dead before it, or is either while SSSTAT is
    NOT DONE. Overall survival is computed from the death date and the last date known alive.
    """
    status, contact = result_text(ss), ss.get("SSDTC").dates.days()
    death = ss.per_subject(death_date(study)).dates.days()
    alive, dead = status.contains(r"^(SUBJECT |PATIENT )?ALIVE\b"), status.contains(DEAD)
    no_contact = not_done(ss)
    contradicted = flag(
        ss,
        ~no_contact & ((alive & contact.after(death)) | (dead & contact.before(death))),
        "The status on {SSDTC} is {Status}, and the subject died on {Death date}. "
        "Please correct the status or one of the dates.",
        context={"Status": status},
        about=[status.name, "SSDTC"],
        against={"Death date": death},
        undecided=(alive | dead) & contact.undecided(death),
    )
    unfounded = flag(
        ss,
        no_contact & (alive | dead),
        "The status is {Status} although no contact was made. Please correct one of them.",
        context={"Status": status},
        about=[status.name, "SSSTAT"],
        show=["SSDTC"],
    )
    return [contradicted, unfounded]
