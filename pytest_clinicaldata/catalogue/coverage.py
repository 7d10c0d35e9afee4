"""Whether a dataset holds what its checks need, and covers the subjects that it should."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.model import Findings, Note, check, flag_table
from pytest_clinicaldata.model.findings import literal
from pytest_clinicaldata.schemas import schema_of
from pytest_clinicaldata.schemas.measurements import is_derived
from pytest_clinicaldata.schemas.requirements import core_variables
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.study.facts import dosed
from pytest_clinicaldata.study.facts.disposition import disposition, is_consent
from pytest_clinicaldata.study.facts.dosing import dosing_domain
from pytest_clinicaldata.study.facts.enrolment import demographics, is_randomization
from pytest_clinicaldata.study.facts.records import subjects_of, took_place
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

# Findings that are recorded only for those to whom something happened or applies.
_OCCASIONAL = ("DD", "FA", "IE", "RP", "SC")
_MEASURED = ("EG", "LB", "VS")
_FEW_RECORDS = 5
_STAND_INS = ("NULL", "\\N", ".", "NAN", "<NA>", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#NULL!")


def core_of(domain: str) -> dict[str, list[str]]:
    """What each record of a domain must tell, and the variables that may tell it."""
    if (schema := schema_of(domain)) is not None:
        return core_variables(schema)
    # Trial design and associated persons are not about subjects.
    return {} if not domain or domain.startswith(("T", "AP")) else {"subject": ["USUBJID"]}


def _blank(column: Column, role: str) -> Mask:
    """Missing, or what a database, SAS or a spreadsheet writes in its place. NA is sodium too."""
    if isinstance(column.values, np.ndarray):
        return column.missing
    further = {"test": (), "term": ("NA", "N/A", "0")}.get(role, ("NA", "N/A"))
    return column.missing | column.among(*_STAND_INS, *further)


def _only_zeros(column: Column) -> bool:
    """As when an export writes 0 for a value that it could not convert."""
    values = column.values
    zero = values == 0 if isinstance(values, np.ndarray) else column.among("0", "0.0", "0.00")
    return len(column) > _FEW_RECORDS and bool(zero.all())


def lacking_core(data: Dataset) -> Iterator[tuple[str, str]]:
    """What most records fail to tell, such as ``date``, each with a sentence that says so."""
    expected = took_place(data)
    for role, names in core_of(data.domain).items():
        if not (columns := [data[name] for name in data.existing(*names)]):
            yield role, f"{data.name} has no variable for the {role} ({' or '.join(names)})."
            continue
        among = np.ones(len(data), dtype=bool) if role == "subject" else expected
        if role == "date":
            among = among & ~is_derived(data)
        blank = np.count_nonzero(
            np.logical_and.reduce([among, *(_blank(c, role) for c in columns)])
        )
        sources = ", ".join(dict.fromkeys(column.source_name for column in columns))
        if role == "result" and len(data) and not among.any():
            yield role, f"In {data.name}, every test is marked as not done."
        elif role == "result" and data.domain in _MEASURED and _only_zeros(columns[0]):
            yield role, f"In {data.name}, the result ({sources}) is 0 in every record."
        elif 2 * blank > (total := np.count_nonzero(among)):
            share = f"{blank:,} of {total:,} records"
            yield role, f"In {data.name}, the {role} ({sources}) is blank in {share}."


def _heads_a_domain_for_all(study: Study, name: str) -> bool:
    """Whether this is the first dataset of a domain that every dosed subject may be due to have."""
    domain = study.domain_of(name)
    findings = {"test", "result"} <= core_of(domain).keys() and domain not in _OCCASIONAL
    if not findings and domain not in ("DS", "SV", dosing_domain(study)):
        return False
    return name == next((n for n in study.names_in(domain) if study.has(n, "USUBJID")), None)


@fact
def sites_of_subjects(study: Study) -> dict[str, str]:
    """The site of each subject in DM, which is empty if it is not known."""
    dm = demographics(study)
    named = dm.get("USUBJID").present
    sites = arrays.filled(dm.get("SITEID").text[named], "")
    return dict(zip(arrays.values_of(dm.subjects[named]), arrays.values_of(sites), strict=True))


@fact
def _treated(study: Study) -> dict[str, str]:
    """The site of each subject whom the dosing records or DM show as dosed."""
    dm, sites = demographics(study), sites_of_subjects(study)
    subjects = dosed(study) | subjects_of(dm, dm.get("RFXSTDTC").present)
    return {subject: sites.get(subject, "") for subject in sorted(subjects)}


def _follows_from_dosing(domain: str, study: Study) -> bool:
    """Nobody is dosed without a visit, or without passing the milestones that DS may record."""
    if domain != "DS":
        return domain == "SV"
    ds = disposition(study)
    return bool((is_consent(ds) | is_randomization(ds)).any())


@check(
    "GE033",
    owner="data manager",
    needs="USUBJID EX.USUBJID|EC.USUBJID|DM.RFXSTDTC",
    judges_blank="USUBJID EX.USUBJID",
    optional=True,
    applies=_heads_a_domain_for_all,
)
def subject_not_covered(
    data: Dataset,
    study: Study,
    *,
    share: Annotated[float, Field(gt=0, le=1)] = 0.9,
    min_subjects: PositiveInt = 3,
    at_every_site: Names = ("DS", "EC", "EG", "EX", "LB", "SV", "VS"),
) -> Iterator[Findings | Note]:
    """A dosed subject has no record in a domain that nearly all other dosed subjects have.

    It runs on DS, SV, the dosing domain and findings domains other than DD, FA, IE, RP and SC, and
    takes a split domain as a whole. Nearly all is the `share` of the others, who must number
    `min_subjects`. Every dosed subject must be in SV, and in a DS that records consent or
    randomization. The subjects of a site with no record at all are reported however many they
    are. For the domains `at_every_site`, it is enough that most subjects of the other sites have
    records. For the rest, every other site and nearly all their subjects must, since a substudy
    may run at a few sites. A file that lost a site or a subject passes every other check.
    """
    site_of = _treated(study)
    present = frozenset[str]().union(*map(subjects_of, study.domain(data.domain, "USUBJID")))
    absent = [subject for subject in site_of if subject not in present]
    covered = len(site_of) - len(absent)
    # A domain with no subject at all is reported once, by GE023.
    yield Note(records=covered)
    if not absent or not present:
        return

    sizes = Counter(site_of.values())
    lacking = Counter(site_of[subject] for subject in absent)
    lost = {site for site, count in lacking.items() if site and count == sizes[site]}
    elsewhere = len(site_of) - sum(sizes[site] for site in lost)
    usual = data.domain in map(str.upper, at_every_site)
    if not usual and (len(lost) > 1 or covered < min_subjects):
        lost, elsewhere = set(), len(site_of)
    nearly_all = covered >= share * (elsewhere - 1) and covered >= min_subjects
    if not (nearly_all or _follows_from_dosing(data.domain, study)):
        whole_sites = 2 * covered > elsewhere if usual else covered >= share * elsewhere
        absent = [subject for subject in absent if whole_sites and site_of[subject] in lost]

    table = pd.DataFrame({"subject": absent, "Domain": data.domain}, dtype="str")
    table["Site"] = [site_of[subject] for subject in absent]
    of_site = table["Site"].isin(lost)
    start = f"The subject was dosed, and has no record in {literal(data.domain)}."
    yield flag_table(
        table[of_site],
        start + " Nor has any dosed subject of site {Site}. Please ask for the site's data.",
        about=["Domain"],
    )
    yield flag_table(
        table[~of_site], start + " Please find out whether records were lost.", about=["Domain"]
    )
