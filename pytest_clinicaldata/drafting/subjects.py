"""Proposing the variable that tells whose record it is."""

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting import vocabulary
from pytest_clinicaldata.drafting.forms import Field, Form
from pytest_clinicaldata.drafting.lines import Line, guess


def propose_subjects(forms: list[Form]) -> None:
    """Map USUBJID in each form that has a subject and does not map it yet."""
    open_forms = [form for form in forms if "USUBJID" not in form.taken]
    found = {form: form.find(vocabulary.SUBJECT) for form in open_forms}
    if len(open_forms) == len(forms) and not any(found.values()):
        found = {form: form.find(vocabulary.RECORD_ID) for form in forms}
    for form, subject in found.items():
        if subject:
            form.propose("USUBJID", subject)
    known = {
        value for form in forms if "USUBJID" in form.taken for value in form.taken["USUBJID"].seen
    }
    # Numbers as short as 1 or 12 are in any table.
    known = {value for value in known if len(value) > 2}
    for form in (form for form in forms if "USUBJID" not in form.taken):
        holding = (f for f in form.fields if len(known.intersection(f.seen)) > 0.8 * len(f.seen))
        if subject := next(holding, None):
            form.propose("USUBJID", subject, "it holds the subjects of other datasets")


def reconcile_subjects(forms: list[Form]) -> None:
    """Make the identifiers of all forms comparable with those of the demographics."""
    dm = next((form for form in forms if form.domain == "DM"), None)
    if dm is None or "USUBJID" not in dm.taken:
        return
    subject = dm.taken["USUBJID"]
    sites = {form: form.find(vocabulary.SITE) for form in forms if "USUBJID" in form.taken}
    if all(sites.values()) and _numbered_within(subject, sites[dm]):
        for form, site in sites.items():
            if site:
                joined = {"join": [site.name, form.taken["USUBJID"].name]}
                form.columns["USUBJID"] = Line("USUBJID", joined, guess("numbered within sites"))
        return
    short = dm.find(vocabulary.SUBJECT)
    for form in sites:
        own = form.taken["USUBJID"]
        if short and _share(own, short) and not _share(own, subject):
            on = own.name if own.name == short.name else {own.name: short.name}
            mapping = {"from": "USUBJID", "lookup": dm.name, "on": on}
            form.columns["USUBJID"] = Line("USUBJID", mapping)


def _share(one: Field, other: Field) -> bool:
    return not set(one.seen).isdisjoint(other.seen)


def _numbered_within(subject: Field, site: Field | None) -> bool:
    """Whether many numbers recur at other sites. One or two would be faults in the data."""
    if site is None or not subject.seen:
        return False
    pairs = int(arrays.groups(site.column.key, subject.column.key).max()) + 1
    return pairs >= 1.25 * len(subject.seen)
