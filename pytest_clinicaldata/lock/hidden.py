"""What a study's own mapping or export keeps from the checks, which then pass."""

from collections.abc import Collection, Iterator
from contextlib import suppress

from pytest_clinicaldata.catalogue.checklist.edc_status import CLOSED, OPEN
from pytest_clinicaldata.catalogue.coverage import core_of, sites_of_subjects
from pytest_clinicaldata.compare.deliveries import unfiltered
from pytest_clinicaldata.compare.serious_events import events_in, unmatched
from pytest_clinicaldata.conditions import variables_in
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.phrases import counted, some
from pytest_clinicaldata.rules.slips import slips
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.records import NO, YES, subjects_of
from pytest_clinicaldata.tables.column import word

# A form may rightly stand for one treatment, test, milestone or answer, but never for these.
_COLLECTED = {"AE": ("term",), "EG": ("result",), "LB": ("result",), "VS": ("result",)}
_REASSURING: dict[str, dict[str, Collection[str]]] = {
    "AE": {"AESER": NO},
    "queries": {"STATUS": CLOSED},
    "forms": {"VERIFIED": YES, "SIGNED": YES},
}


def constants(study: Study, name: str) -> Iterator[tuple[str, str]]:
    """The variables that must come from the data and are mapped to a constant, with a sentence."""
    settings, domain = study.entry(name).settings, study.domain_of(name)
    columns = study.config.all_datasets.columns | settings.columns
    fixed = {key.upper(): word(each.value) for key, each in columns.items() if each.value}
    core = core_of(domain)
    roles = ("subject", "date", *_COLLECTED.get(domain, ()))
    collected = {variable for role in roles for variable in core.get(role, ())}
    reassuring = _REASSURING.get(settings.role or domain, {})
    for variable, value in fixed.items():
        if variable in collected or value in map(word, reassuring.get(variable, ())):
            yield variable, f"In {name}, {variable} is mapped to a constant, so tells nothing."


def filtered_out(study: Study, name: str) -> Iterator[tuple[str, str]]:
    """What a filter or a hook removed and should have kept, with a sentence."""
    with suppress(ClinicalDataError):
        whole = unfiltered(name, study)
        settings = study.entry(name).settings
        for where in filter(None, (study.config.all_datasets.where, settings.where)):
            for slip in slips(whole, where):
                yield "filter", f"The filter of {name} has a slip: {slip}"
            if settings.role == "queries" and "STATUS" in whole:
                status, kept_status = whole["STATUS"], study.dataset(name).get("STATUS")
                by_state = {"STATUS", *map(str.upper, status.sources)} & {*variables_in(where)}
                if by_state and status.among(*OPEN).sum() > kept_status.among(*OPEN).sum():
                    yield "open queries", f"The filter of {name} removed open queries."
        if whole.domain == "AE":
            kept = [event for data in study.domain("AE") for event in events_in(data) or ()]
            lost = unmatched(events_in(whole) or (), kept)
            # A test subject is removed from DM as well.
            if subjects := {event.subject for event in lost} & sites_of_subjects(study).keys():
                of_whom = counted(len(subjects), "subject")
                yield (
                    "serious events",
                    f"The filter of {name} removed a serious event of {of_whom}.",
                )


def other_subjects(study: Study, name: str) -> Iterator[tuple[str, str]]:
    """Whether the EDC system's table is of another study, or was exported for some sites only."""
    role = study.entry(name).settings.role
    with suppress(ClinicalDataError):
        if role not in ("queries", "forms") or not study.has(name, "USUBJID"):
            return
        listed, site_of = subjects_of(study.dataset(name)), sites_of_subjects(study)
        known = listed & site_of.keys()
        if listed and site_of and not known:
            yield "subjects", f"No subject of {name} is in DM."
        lost = set(filter(None, site_of.values())) - {site_of[each] for each in known}
        # A table of outstanding forms alone rightly lacks most subjects.
        if lost and role == "forms" and 2 * len(known) > len(site_of):
            yield "sites", f"{name} has no form of site {some(sorted(lost))}."
