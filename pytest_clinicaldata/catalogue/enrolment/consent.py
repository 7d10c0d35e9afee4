"""Informed consent and randomization: nothing may come before the one, or repeat the other."""

from collections.abc import Iterator

import pandas as pd

from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.dates import Dates
from pytest_clinicaldata.model import CannotRunError, Findings, Note, check, flag, flag_table
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.rules.keys import repeated
from pytest_clinicaldata.schemas.ex import EXPOSURE, holds_doses
from pytest_clinicaldata.schemas.general.variables import holds_assessments
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import consent_date, first_dose
from pytest_clinicaldata.study.facts.disposition import disposition, reason
from pytest_clinicaldata.study.facts.enrolment import is_allocation
from pytest_clinicaldata.study.facts.records import subjects_of, took_place
from pytest_clinicaldata.study.facts.samples import compare_dates
from pytest_clinicaldata.tables.dataset import Dataset

_ENROLMENT = ("USUBJID", "DSDECOD|DSTERM|RFICDTC")
_NO_CONSENT = "No subject has a date of informed consent, in RFICDTC or in DS."


def _records_enrolment(study: Study, name: str) -> bool:
    """Without DS, a dose can still be compared with the consent in DM."""
    if study.names_in("DS"):
        return study.domain_of(name) == "DS"
    return study.has(name, "RFICDTC") and bool(study.names_in(*EXPOSURE))


@check("DS006", ("DS", "DM"), needs=_ENROLMENT, applies=_records_enrolment, may_be_blank="RFICDTC")
def improper_enrolment(
    ds: Dataset, study: Study, *, key: Names = ("DSSCAT", "EPOCH")
) -> Iterator[Findings | Note]:
    """A subject was randomized twice, or was randomized or dosed before informed consent.

    Randomizations that differ in a variable of the `key` belong to different parts of the study.
    A subject may be in the randomization dataset only once. Consent is the earliest that RFICDTC
    or DS gives. Either fault is a serious breach of good clinical practice, if the data is right.
    """
    consent, listed = consent_date(study), study.protocol.randomization_dataset
    if consent.empty:
        if len(ds) and not listed and not is_allocation(disposition(study)).any():
            raise CannotRunError(f"{_NO_CONSENT} No record says that a subject was randomized.")
        yield Note(f"{_NO_CONSENT} Only repeated randomization was checked.")
    yield flag(
        ds,
        repeated_in_domain(ds, study, ["USUBJID", *key], is_allocation),
        "The subject was randomized more than once. Please keep only the right record.",
        about=[reason(ds).name, *key],
        show=["DSSTDTC"],
    )
    date, consented = ds.get("DSSTDTC").dates, ds.per_subject(consent).dates
    yield flag(
        ds,
        is_allocation(ds) & date.before(consented),
        "The subject was randomized on {DSSTDTC}, before giving consent on {Informed consent}. "
        "Please correct one of the dates or report a deviation.",
        about=["DSSTDTC"],
        against={"Informed consent": consented},
        undecided=is_allocation(ds) & date.undecided(consented),
    )
    if ds is study.domain(ds.domain, *_ENROLMENT)[0]:
        yield _dosed_before_consent(study)
        if listed and study.domain_of(listed) != "DS":
            yield _listed_twice(study.dataset(listed))


def _dosed_before_consent(study: Study) -> Findings:
    both = pd.concat([first_dose(study), consent_date(study)], axis="columns", join="inner")
    early = Dates(both["First dose"]).before(Dates(both["Informed consent"]))
    return flag_table(
        both[early].rename_axis("subject").reset_index(),
        "The subject was first dosed on {First dose}, before giving consent on {Informed consent}. "
        "Please correct one of the dates or report a deviation.",
        about=["First dose"],
        against=["Informed consent"],
    )


def _listed_twice(randomization: Dataset) -> Findings:
    twice = subjects_of(randomization, repeated(randomization, ["USUBJID"]))
    return flag_table(
        pd.DataFrame({"subject": sorted(twice), "Dataset": randomization.name}),
        "The subject is in {Dataset} more than once. Please keep only the right randomization.",
        about=["Dataset"],
    )


def _doses_or_assessments(study: Study, name: str) -> bool:
    if study.domain_of(name) in EXPOSURE:
        return holds_doses(study, name) and study.has(name, "--STDTC")
    return holds_assessments(study, name)


@check(
    "GE014",
    severity="warning",
    needs="USUBJID DM.RFICDTC|DS.DSSTDTC",
    applies=_doses_or_assessments,
)
def before_consent(dataset: Dataset, study: Study) -> Findings:
    """A dose or an assessment is dated before the subject's informed consent.

    Consent is the earliest that RFICDTC or DS gives. Nothing may be done for the study before it.
    A protocol may allow results of routine care, such as an earlier scan, to be used, which is
    why this is a warning.
    """
    if (consent := consent_date(study)).empty:
        raise CannotRunError(_NO_CONSENT)
    name, what = ("--STDTC", "dose") if dataset.domain in EXPOSURE else ("--DTC", "assessment")
    done = took_place(dataset)
    return flag(
        dataset,
        done & compare_dates(dataset, name, Dates.before, consent),
        f"The {what} is dated {{{name}}}, before informed consent on {{Informed consent}}. "
        "Please correct one of the dates or report a deviation.",
        about=[name],
        show=["--TRT", "--TESTCD"],
        against={"Informed consent": dataset.per_subject(consent)},
        undecided=done & compare_dates(dataset, name, Dates.undecided, consent),
    )
