"""Disposition."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, Note, check, flag, flag_table
from pytest_clinicaldata.rules.across_datasets import repeated_in_domain
from pytest_clinicaldata.rules.conventions import exceptional
from pytest_clinicaldata.rules.keys import repeated
from pytest_clinicaldata.schemas.classes import EVENT_CORE, HAS_SUBJECT
from pytest_clinicaldata.schemas.ie import failed_criterion
from pytest_clinicaldata.schemas.requirements import SUBJECT, domain_schema, variable
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts import dosed, first_dose, screen_failures
from pytest_clinicaldata.study.facts.disposition import (
    BEFORE_TREATMENT,
    disposition,
    ends_study,
    ends_treatment,
    gives_reason,
    is_completion,
    is_disposition_event,
    reason,
)
from pytest_clinicaldata.study.facts.enrolment import SCREEN_FAILURE
from pytest_clinicaldata.study.facts.groups import counts
from pytest_clinicaldata.study.facts.records import by_subject, subjects_in, subjects_of, took_place
from pytest_clinicaldata.tables.dataset import Dataset

DS = domain_schema(
    "DS",
    "Disposition",
    f"{SUBJECT} --GRPID --REFID --SPID --TERM --DECOD --CAT --SCAT EPOCH --DTC --STDTC --DY --STDY",
    core=EVENT_CORE | {"date": "DSSTDTC"},
    USUBJID=HAS_SUBJECT,
    DSDECOD=variable(required=True, filled=True),
    DSCAT=variable("DISPOSITION EVENT", "PROTOCOL MILESTONE", "OTHER EVENT"),
)

_WHOLE_STUDY = (
    r"^(END OF (THE )?)?(STUDY|TRIAL)"
    r"(\W+(PARTICIPATION|COMPLETION|EARLY|DISCONTINUATION|TERMINATION|DISPOSITION|EXIT|END))*$"
)
_WHO = re.compile(r"^(THE )?(SUBJECT|PATIENT|PARTICIPANT) (WAS |IS |HAS )?(?=.)")
# Spellings of one reason are joined by a bar.
_REASONS = (
    "ADVERSE EVENT",
    "COMPLETED|PROTOCOL COMPLETED|STUDY COMPLETED",
    "DEATH|DIED",
    "DISEASE RELAPSE",
    "LACK OF EFFICACY",
    "LOST TO FOLLOW-UP",
    "NON-COMPLIANCE WITH STUDY DRUG|NON-COMPLIANCE",
    "PHYSICIAN DECISION|INVESTIGATOR DECISION",
    "PREGNANCY",
    "PROGRESSIVE DISEASE|DISEASE PROGRESSION",
    "PROTOCOL DEVIATION|PROTOCOL VIOLATION",
    "RECOVERY",
    "SCREEN FAILURE",
    "SITE TERMINATED BY SPONSOR",
    "STUDY TERMINATED BY SPONSOR",
    "TECHNICAL PROBLEMS",
    "WITHDRAWAL BY PARENT/GUARDIAN",
    "WITHDRAWAL BY SUBJECT|WITHDRAWAL OF CONSENT|CONSENT WITHDRAWN|WITHDREW CONSENT",
)


@check("DS001", DS, needs="DSSTDTC", judges_blank="DSSTDTC")
def incomplete_disposition_date(ds: Dataset) -> Findings:
    """A disposition event lacks its day, month or year, or another DS record has no date.

    This date ends the subject's time at risk, and other checks compare records with it. A date
    that cannot be read at all is left to GE005.
    """
    dates = ds["DSSTDTC"].dates
    undated = ds["DSSTDTC"].missing & took_place(ds)
    return flag(
        ds,
        undated | (is_disposition_event(ds) & ~dates.complete & ~dates.invalid),
        "The disposition date is {DSSTDTC}. Please enter the day, month and year.",
        about=["DSSTDTC"],
        show=["DSDECOD", "DSSCAT", "EPOCH"],
    )


@check("DS002", DS, needs="USUBJID")
def repeated_disposition(
    ds: Dataset, study: Study, *, key: Names = ("DSSCAT", "EPOCH")
) -> Findings:
    """A subject has more than one disposition event for the same part of the study.

    Parts are told apart by those variables of the `key` that exist. A subject who ends one part
    twice is counted twice in the disposition table, perhaps under two reasons. The whole study is
    one part, however DSSCAT words it, unless the study ends it anew in each EPOCH.
    """
    twice = repeated_in_domain(ds, study, ["USUBJID", *key], is_disposition_event)
    if {name.upper() for name in key} <= {"DSSCAT", "EPOCH"}:
        twice |= _ends_study_twice(ds, study)
    return flag(
        ds,
        twice,
        "The subject has more than one disposition for this part of the study. "
        "Please keep only the right one.",
        about=[*key, reason(ds).name],
        show=["DSTERM", "DSSTDTC"],
    )


def _ends_study_twice(ds: Dataset, study: Study) -> Mask:
    def ends_all(each: Dataset) -> Mask:
        level = each.get("DSSCAT")
        final = ends_study(each, study) | (is_disposition_event(each) & level.contains("^END"))
        screened = each.get("EPOCH").contains(BEFORE_TREATMENT) | gives_reason(each, SCREEN_FAILURE)
        return level.contains(_WHOLE_STUDY) & final & ~screened

    records = disposition(study)
    ends = counts(records.subjects.codes, ends_all(records))[:-1]
    several = repeated_in_domain(ds, study, ["USUBJID"], ends_all) & exceptional(ends[ends > 0] > 1)
    return several | repeated_in_domain(ds, study, ["USUBJID", "EPOCH"], ends_all)


def _letters(text: str) -> str:
    """LOST TO FOLLOW-UP and Lost to followup are the same words."""
    return re.sub(r"\W+", "", text.upper())


@check("DS003", DS, needs="DSTERM DSDECOD")
def reason_mismatch(ds: Dataset, study: Study, *, reasons: Names = _REASONS) -> Findings:
    """The reported reason for a disposition does not go with the standard one.

    DSTERM is itself one of the standard `reasons`, whose spellings are joined by `|`, and DSDECOD
    is another. "Subject was" may come first, and other free text is not interpreted. If [protocol]
    has `disposition_reasons`, that table decides instead: each DSDECOD must be in it, with a DSTERM
    that it lists, or with any if it lists none. A wrong reason moves a subject to another row of
    the disposition table.
    """
    standard = {_letters(name): names for names in reasons for name in names.split("|")}
    table = {
        _letters(decoded): {_letters(term) for term in terms}
        for decoded, terms in study.protocol.disposition_reasons.items()
    }

    def mismatched(term: str, decoded: str) -> bool:
        if table:
            listed = table.get(decoded)
            return listed is None or bool(term and listed and term not in listed)
        if term not in standard or standard[term] == standard.get(decoded):
            return False
        # A sponsor's own term, such as COMPLETED TREATMENT, may spell out the standard one.
        spelled = any(_letters(name) in decoded for name in standard[term].split("|"))
        return decoded in standard or not spelled or f"NOT{term}" in decoded

    terms = ds["DSTERM"].words
    if not table:
        terms = arrays.recode(terms, lambda term: _WHO.sub("", term))
    pair, pairs = arrays.combinations(terms, ds["DSDECOD"].words)
    wrong = np.array([mismatched(*map(_letters, each)) for each in pairs], dtype=bool)
    return flag(
        ds,
        is_disposition_event(ds) & ds["DSDECOD"].present & wrong[pair],
        'The reported reason "{DSTERM}" does not go with the standard reason "{DSDECOD}". '
        "Please correct one of them.",
        about=["DSTERM", "DSDECOD"],
        show=["DSSCAT", "DSSTDTC"],
    )


@check(
    "DS004",
    DS,
    severity="warning",
    needs="USUBJID DSDECOD|DSTERM DSSCAT",
    permissible="DSSCAT",
    judges_blank="DSSCAT",
)
def study_completed_treatment_not(ds: Dataset, study: Study) -> Iterator[Findings | Note]:
    """A subject completed the study and did not complete the treatment.

    The treatment disposition gives another reason, or a dosed subject has none although others
    do. Many protocols follow subjects after they stop treatment, so this can be right, and the
    team should confirm each case.
    """
    records = disposition(study)
    treatment = ends_treatment(records, study)
    if not treatment.any():
        yield Note("No disposition event is about treatment.", records=0)
        return
    stopped = by_subject(records, reason(records).name, treatment & ~is_completion(records))
    completed = ends_study(ds, study) & is_completion(ds)
    yield flag(
        ds,
        completed & ds.of_subjects(stopped.index),
        "The subject completed the study, and treatment ended with {Treatment disposition}. "
        "Please confirm both.",
        about=[reason(ds).name],
        show=["DSSTDTC"],
        against={"Treatment disposition": ds.per_subject(stopped)},
    )
    yield flag(
        ds,
        completed & ds.of_subjects(dosed(study) - subjects_of(records, treatment)),
        "The subject completed the study and has no treatment disposition. Please enter it.",
        about=[reason(ds).name],
        show=["DSSTDTC"],
    )


def _records_leaving(ds: Dataset) -> Mask:
    return is_disposition_event(ds) | gives_reason(ds, SCREEN_FAILURE)


@check("DS005", DS, needs="USUBJID DSDECOD|DSTERM")
def inconsistent_screen_failure(ds: Dataset, study: Study) -> Iterator[Findings]:
    """A screen failure has another disposition event, no reason, or a dose.

    A screen failure's one disposition event may give any reason for leaving, but not completion
    or the end of treatment. A reason is a reported term there, or a failed criterion in IE. A
    subject who went on in the study is no screen failure, and belongs in the analysis.
    """
    failures, records = screen_failures(study), disposition(study)
    events = is_disposition_event(records)
    several = subjects_of(records, repeated(records, ["USUBJID"], events))
    other = is_disposition_event(ds) & ~reason(ds).contains(SCREEN_FAILURE)
    went_on = ds.of_subjects(several) | is_completion(ds) | ends_treatment(ds, study)
    name = reason(ds).name
    yield flag(
        ds,
        ds.of_subjects(failures) & other & went_on,
        f"The subject is a screen failure and has the disposition {{{name}}}. "
        "Please correct one of them.",
        about=[name],
        show=["DSTERM", "DSSCAT", "EPOCH", "DSSTDTC"],
    )
    named = reason(records).present & ~reason(records).contains(SCREEN_FAILURE)
    reported = records.get("DSTERM", "DSDECOD").present
    explained = subjects_of(records, _records_leaving(records) & (named | reported))
    unexplained = failures - explained - subjects_in(study, "IE", failed_criterion)
    no_reason = "The subject is a screen failure and no reason is given. Please enter it."
    mask = ds.of_subjects(unexplained) & _records_leaving(ds)
    yield flag(ds, mask, no_reason, about=["DSTERM"], show=["DSDECOD", "DSSTDTC"])
    if ds is not study.domain("DS", "USUBJID", "DSDECOD|DSTERM")[0]:
        return

    unrecorded = sorted(unexplained - subjects_of(records, _records_leaving(records)))
    lacking = pd.DataFrame({"subject": unrecorded, "Lacking": "Reason"})
    yield flag_table(lacking, no_reason, about=["Lacking"])
    treated = sorted(failures & dosed(study))
    yield flag_table(
        pd.DataFrame({"subject": treated, "First dose": first_dose(study).reindex(treated).array}),
        "The subject is a screen failure and was dosed on {First dose}. "
        "Please correct one of them.",
        about=[],
        against=["First dose"],
    )
