"""The text of a study.toml, from what is proposed."""

from dataclasses import dataclass, field, replace

from pytest_clinicaldata.config.columns import ColumnSettings
from pytest_clinicaldata.config.study import FORMAT
from pytest_clinicaldata.drafting import lines
from pytest_clinicaldata.drafting.exports.file_names import on_any_date
from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.proposal import Proposal
from pytest_clinicaldata.tables.standard import infer_domain

_PREFACE = (
    'Drafted by clinicaldata init. Read each line marked "guess" against the CRF, and first those '
    'marked "CHECK": a wrong mapping makes checks miss faults or invent them. Under columns, the '
    "standard name is on the left."
)
_SCHEDULE = "What each visit must have. This is what the data shows: confirm it by the protocol."
_WITHOUT_VISITS = "Its check needs an SV dataset, which says that a visit took place."


@dataclass
class Additions:
    """What only a trial of the mappings can tell."""

    protocol: list[Line] = field(default_factory=list)
    schedule: list[Line] = field(default_factory=list)
    unexamined: dict[str, str] = field(default_factory=dict)
    """By dataset, why the lock gate will not take it as it is."""


def study_text(proposal: Proposal, name: str, data: str, additions: Additions) -> list[str]:
    forms = proposal.forms
    shared = _shared(proposal)
    tables = {f.name: _dataset_text(f, shared, additions.unexamined.get(f.name)) for f in forms}
    plain = sorted([*proposal.as_they_are, *(name for name, text in tables.items() if not text)])

    study = [Line("id", name, "")]
    if data != ".":
        study.append(Line("data", data, ""))
    if plain:
        study.append(Line("datasets", plain, "expected, besides those with a table below"))
    if proposal.dictionary:
        study.append(Line("dictionary", proposal.dictionary, "its rules are tests"))
    if proposal.ignored:
        ignored = [on_any_date(name) for name in proposal.ignored]
        study.append(Line("ignore", ignored, guess("no subjects, or the system's own records")))

    text = [*lines.comment(_PREFACE), "", f"format = {FORMAT}", *lines.table(["study"], study)]
    text += lines.table(["protocol"], additions.protocol)
    if schedule := additions.schedule:
        notes = [_SCHEDULE] if schedule[0].active else [_SCHEDULE, _WITHOUT_VISITS]
        text += lines.table(["protocol", "schedule"], schedule, notes)
    settings = [shared["missing"]] if "missing" in shared else []
    settings += [_all_of([shared["where"]])] if "where" in shared else []
    text += lines.table(["all_datasets"], settings) if settings else []
    if "USUBJID" in shared:
        text += lines.table(["all_datasets", "columns"], [shared["USUBJID"]])
    return text + [line for table in tables.values() for line in table]


def _all_of(filters: list[Line]) -> Line:
    conditions = [str(line.value) for line in filters]
    condition = conditions[0] if len(filters) == 1 else f"({') AND ('.join(conditions)})"
    return Line("where", condition, guess(*(line.remark for line in filters)))


def _shared(proposal: Proposal) -> dict[str, Line]:
    """The lines that all forms have, unless they might reach a dataset that needs no mapping."""
    forms = proposal.forms
    own = {
        "USUBJID": [form.columns.get("USUBJID") for form in forms],
        "where": [next(iter(form.filters), None) for form in forms],
        "missing": [form.settings.get("missing") for form in forms],
    }
    if len(forms) < 2 or proposal.as_they_are:
        return {}
    return {
        key: first
        for key, (first, *others) in own.items()
        if first and all(line and line.value == first.value for line in others)
    }


def _dataset_text(form: Form, shared: dict[str, Line], unexamined: str | None) -> list[str]:
    filters = form.filters[1:] if "where" in shared else form.filters
    own = form.settings | ({"keep": _kept(form)} if form.is_part else {})
    settings = [line for key, line in own.items() if key not in shared]
    settings += [_all_of(filters)] if filters else []
    columns = [line for name, line in form.columns.items() if name not in shared]
    if form.role:
        settings.insert(0, Line("role", form.role, doubt=form.doubt))
    elif (
        form.domain
        or form.stated
        or infer_domain(form.name, {*form.dataset.variables, *form.columns})
    ):
        settings.insert(0, Line("domain", form.domain, doubt=form.doubt))
    if unexamined:
        settings.append(Line("unchecked", "why it need not be examined", unexamined, active=False))
    path = ("datasets", form.name)
    text = lines.table(path, settings, form.notes) if settings or form.notes else []
    text += lines.table((*path, "columns"), columns) if columns else []
    return text + (lines.table((*path, "tests"), form.tests) if form.tests else [])


def _kept(form: Form) -> Line:
    """The variables that a part of a form maps, and those that say where a record belongs."""
    mappings = [line.value for line in form.columns.values()]
    for line in form.tests:
        mappings += line.value.values() if isinstance(line.value, dict) else ()
    names = {name for each in mappings for name in ColumnSettings.model_validate(each).inputs}
    names |= {each.name for each in (*form.taken.values(), *(f for f in form.fields if f.shared))}
    listed = form.settings.get("keep", Line("keep", [], ""))
    names |= set(listed.value) if isinstance(listed.value, list) else set()
    delivered = (variable.name for variable in form.dataset.table.variables)
    return replace(listed, value=[name for name in delivered if name in names])
