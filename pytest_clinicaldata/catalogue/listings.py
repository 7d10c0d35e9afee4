"""Listings for the team to read before the lock."""

import numpy as np
import pandas as pd

from pytest_clinicaldata.model import CannotRunError, Findings, Listing, check, flag
from pytest_clinicaldata.schemas.ae import AE
from pytest_clinicaldata.schemas.dm import DM
from pytest_clinicaldata.schemas.ds import DS
from pytest_clinicaldata.schemas.general.coding import is_coded
from pytest_clinicaldata.schemas.ie import failed_criterion
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import dosed, screen_failures
from pytest_clinicaldata.study.facts.disposition import is_completion, is_disposition_event
from pytest_clinicaldata.study.facts.dosing import DOSES
from pytest_clinicaldata.study.facts.groups import count_in, distinct_in, lowest_of_each
from pytest_clinicaldata.study.facts.records import (
    either,
    first_of_subject,
    stack,
    subjects_in,
    took_place,
)
from pytest_clinicaldata.tables.column import word
from pytest_clinicaldata.tables.dataset import Dataset


@check("AE012", AE, severity="info", needs="USUBJID AEDECOD|AETERM", once=True)
def most_frequent_events(_: Dataset, study: Study, *, top: int = 10) -> Listing:
    """The most frequent adverse events.

    It lists the `top` preferred terms by number of records, with their numbers of subjects. An
    uncoded event counts under its verbatim term. With `expected_events` under [protocol], the
    terms outside that list are marked, so that the medical monitor sees a surprise early.
    """
    datasets = study.domain("AE", "AEDECOD") or study.domain("AE", "AETERM")
    events = stack(datasets, "AEDECOD", "AETERM", "AEOCCUR")
    term = either(is_coded(events), events.get("AEDECOD").words, events.get("AETERM").words)
    counted, subject = took_place(events) & (term.codes >= 0), events.subjects.codes
    first = lowest_of_each(term.codes, counted)
    records = count_in(term.codes, counted)[first]
    subjects = distinct_in(term.codes, subject, counted & (subject >= 0))[first]
    rows = zip(term[first].tolist(), records.tolist(), subjects.tolist(), strict=True)
    ranked = sorted(rows, key=lambda row: (-row[1], -row[2], row[0]))
    table = pd.DataFrame(ranked[:top], columns=["Event", "Records", "Subjects"])
    if expected := [word(event) for event in study.protocol.expected_events]:
        table["Expected"] = np.where(table["Event"].isin(expected), "Yes", "No")
    return Listing(table)


@check("DM011", DM, severity="info", needs=["USUBJID", DOSES, "AE.USUBJID"])
def dosed_without_events(dm: Dataset, study: Study) -> Findings:
    """Dosed subjects with no adverse event.

    Some subjects have none. Many at one site suggest that the site under-reports.
    """
    with_events = subjects_in(study, "AE", took_place)
    return flag(
        dm,
        first_of_subject(dm, study) & dm.of_subjects(dosed(study) - with_events),
        "The subject was dosed and has no adverse event.",
        show=["SITEID", "RFXSTDTC", "RFXENDTC"],
    )


@check("DS008", DS, severity="info", needs="USUBJID DSDECOD|DSTERM")
def early_discontinuations(ds: Dataset, study: Study) -> Findings:
    """Early discontinuations, with the reported and the standard reason.

    It lists each disposition event of the treatment or the study that is not a completion, screen
    failures aside. The team reads the free text for reasons of safety or efficacy that are filed
    under another heading.
    """
    stopped = is_disposition_event(ds) & ~is_completion(ds)
    return flag(
        ds,
        stopped & ~ds.of_subjects(screen_failures(study)),
        "The subject discontinued early.",
        show=["DSSCAT", "EPOCH", "DSSTDTC", "DSDECOD", "DSTERM"],
    )


@check("DV002", ("DV", "IE"), severity="info", needs="USUBJID")
def candidates_for_exclusion(dataset: Dataset, study: Study) -> Findings:
    """Deviations, and dosed subjects who failed an entry criterion.

    The team goes through these before unblinding, to decide who is left out of the per-protocol
    analysis.
    """
    if dataset.domain == "DV":
        shown = ["DVCAT", "DVSCAT", "DVDECOD", "DVTERM", "DVSTDTC"]
        every = np.ones(len(dataset), dtype=bool)
        return flag(dataset, every, "The subject has a protocol deviation.", show=shown)
    if not study.names_in("EX", "EC"):
        raise CannotRunError("The study has no EX or EC dataset to say who was dosed.")
    return flag(
        dataset,
        failed_criterion(dataset) & dataset.of_subjects(dosed(study)),
        "The subject failed an entry criterion and was dosed.",
        show=["IECAT", "IETESTCD", "IETEST", "IEORRES"],
    )
