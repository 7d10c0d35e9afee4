"""Subject status, as found at survival contacts."""

from collections.abc import Iterator

from pytest_clinicaldata.checks import Findings, check, flag
from pytest_clinicaldata.domains.requirements import domain_schema, variable
from pytest_clinicaldata.study import Dataset, Study
from pytest_clinicaldata.study.facts import death_date
from pytest_clinicaldata.study.facts.deaths import DEAD, DEATH_DATES, survival_status

SS = domain_schema("SS", SSTESTCD=variable(filled=True), SSSTAT=variable("NOT DONE"))


@check("SS001", SS, needs=["USUBJID", "SSSTRESC|SSORRES", "SSDTC", DEATH_DATES])
def status_contradicted(ss: Dataset, study: Study) -> Iterator[Findings]:
    """A survival status contradicts the death date, or is given although no contact was made.

    The subject is alive after the day of death or dead before it, or is either while SSSTAT is
    NOT DONE. Overall survival is computed from the death date and the last date known alive.
    """
    status, contact = survival_status(ss), ss["SSDTC"].dates.days()
    death = ss.per_subject(death_date(study)).dates.days()
    alive, dead = status.contains(r"^(SUBJECT |PATIENT )?ALIVE\b"), status.contains(DEAD)
    no_contact = ss.get("SSSTAT").among("NOT DONE")
    yield flag(
        ss,
        ~no_contact & ((alive & contact.after(death)) | (dead & contact.before(death))),
        f"The status on {{SSDTC}} is {{{status.name}}}, and the subject died on {{Death date}}. "
        "Please correct the status or one of the dates.",
        about=[status.name, "SSDTC"],
        against={"Death date": death},
        undecided=(alive | dead) & contact.undecided(death),
    )
    yield flag(
        ss,
        no_contact & (alive | dead),
        f"The status is {{{status.name}}} although no contact was made. "
        "Please correct one of them.",
        about=[status.name, "SSSTAT"],
        show=["SSDTC"],
    )
