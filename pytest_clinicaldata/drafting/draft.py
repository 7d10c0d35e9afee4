"""From a folder of datasets to the text of its study.toml."""

import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from pytest_clinicaldata.config.study import FORMAT, Config
from pytest_clinicaldata.drafting import lines
from pytest_clinicaldata.drafting.codes import yes_or_no
from pytest_clinicaldata.drafting.coverage import coverage, read_all
from pytest_clinicaldata.drafting.dates import borrow_formats, propose_consent_and_age
from pytest_clinicaldata.drafting.domains import domain_by_name, propose_domain, propose_variables
from pytest_clinicaldata.drafting.file_names import drop_dates, give_titles, on_any_date
from pytest_clinicaldata.drafting.folders import data_folder, path_to
from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.drafting.items import split_items
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.placeholders import propose_filters
from pytest_clinicaldata.drafting.redcap import is_redcap, split_redcap
from pytest_clinicaldata.drafting.subjects import propose_subjects, reconcile_subjects
from pytest_clinicaldata.drafting.systems import recognise
from pytest_clinicaldata.drafting.visits import propose_visits
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.standard import infer_domain, is_analysis

_PREFACE = (
    'Drafted by clinicaldata init. Read each line marked "guess" against the CRF: a wrong mapping '
    "makes checks miss faults or invent them. Under columns, the standard name is on the left."
)


@dataclass(frozen=True)
class Draft:
    """A study.toml, and what it achieves."""

    text: str
    transfer: Path
    layout: str
    domains: dict[str, str]
    """By dataset."""
    ignored: list[str]
    guesses: int
    running: list[str]
    """The codes of the checks that will run."""
    waiting: list[str]
    """What the checks that will be skipped still need."""
    problems: list[str]
    """What keeps a dataset from being read or mapped."""


@dataclass
class _Proposal:
    layout: str = ""
    forms: list[Form] = field(default_factory=list)
    as_they_are: list[str] = field(default_factory=list)
    """Datasets that are standard already, or that cannot be read."""
    ignored: list[str] = field(default_factory=list)


def draft_study(folder: Path, study_folder: Path) -> Draft:
    """Draft the study.toml of ``study_folder`` from the latest transfer in ``folder``."""
    data = data_folder(folder.resolve())
    proposal = _propose(Study(data, config=Config()))
    name = re.sub(r"[^\w .+-]", "_", study_folder.resolve().name).lstrip(" .+-") or "study"

    # Tried on the data itself, since the study folder may not exist yet.
    def trial(visits: Line | None) -> Study:
        text = "\n".join(_text(proposal, name, ".", visits))
        return Study(data, config=Config.model_validate(tomllib.loads(text)))

    study = trial(None)
    datasets, problems = read_all(study)
    visits = propose_visits(datasets)
    if visits and visits.active:
        study = trial(visits)
    problems += (
        f"{form.name}: {note.removeprefix('To do: ')}"
        for form in proposal.forms
        for note in form.notes
        if note.startswith("To do")
    )
    running, waiting = coverage(study)

    text = _text(proposal, name, path_to(data, study_folder.resolve()), visits)
    guesses = sum("  # guess" in line for line in text if not line.startswith("#"))
    text += ["", *lines.comment(f"As drafted, these checks run: {' '.join(running)}")]
    text += (line for need in (*problems, *waiting) for line in lines.comment(need))
    domains = {dataset: study.domain_of(dataset) for dataset in study}
    return Draft(
        "\n".join([*text, ""]),
        study.transfer.folder,
        proposal.layout,
        domains,
        proposal.ignored,
        guesses,
        running,
        waiting,
        problems,
    )


def _propose(study: Study) -> _Proposal:
    tables = [Form.of(dataset) for dataset in read_all(study)[0]]
    standard = [form for form in tables if _is_standard(form)]
    unread = set(study) - {form.name for form in tables}
    proposal = _Proposal("SDTM" if standard else "")
    proposal.as_they_are = sorted({*unread, *(form.name for form in standard)})

    forms: list[Form] = []
    split: set[str] = set()
    for table in (form for form in tables if form not in standard):
        entry = study.entry(table.name)
        if is_redcap(table):
            # The date in the name of REDCap's download changes with each transfer.
            file = re.sub(r"(?<=_DATA_)[\d_-]+(?=\.)", "*", entry.sources[0].path.name)
            parts, proposal.layout = split_redcap(table, file, tables), "REDCap"
        else:
            parts = split_items(table, entry)
        split |= {table.name} if parts != [table] else set()
        forms += parts
    system, prepare = recognise(forms)
    proposal.layout = system or proposal.layout
    forms = prepare(forms)
    give_titles(forms, study.entries)

    for form in standard:
        form.domain = form.dataset.domain
    propose_subjects([*forms, *standard])
    if any("USUBJID" in form.taken for form in (*forms, *standard)):
        # A form of a known domain is study data, even if its subject was not recognised.
        forms = [form for form in forms if "USUBJID" in form.taken or _lacks_its_subject(form)]
    used = {*split, *proposal.as_they_are, *(form.name for form in forms)}
    proposal.ignored = [name for name in study if name not in used]
    if system != "secuTrial":  # Its look-ups name their table already.
        drop_dates(forms)
    proposal.forms = forms
    _propose_mappings(forms, standard)
    return proposal


def _propose_mappings(forms: list[Form], standard: list[Form]) -> None:
    named = [domain_by_name(form) for form in (*forms, *standard)]
    for form in forms:
        propose_domain(form, "DM" in named or any(other.domain == "DM" for other in forms))
        propose_variables(form)
        propose_filters(form)
    propose_consent_and_age(forms)
    reconcile_subjects([*forms, *(form for form in standard if form.domain == "DM")])
    borrow_formats(forms)


def _is_standard(form: Form) -> bool:
    """SDTM or ADaM. Raw data may have DOMAIN too, but it has no --DTC dates."""
    dataset, codes = form.dataset, [each.code for each in form.fields]
    if is_analysis(dataset.domain):
        return True
    marked = dataset.existing("DOMAIN", "RDOMAIN") and "STUDYID" in dataset
    raw = "USUBJID" not in dataset and form.dataset.existing("SUBJID", "SUBJECT")
    return bool(marked and not raw and not any(code.endswith("DAT") for code in codes))


def _lacks_its_subject(form: Form) -> bool:
    if not domain_by_name(form):
        return False
    form.notes.append('To do: no subject was recognised. Map it, as in USUBJID = "PATIENT".')
    return True


def _text(proposal: _Proposal, name: str, data: str, visits: Line | None) -> list[str]:
    forms = proposal.forms
    subject = _shared([form.columns.get("USUBJID") for form in forms], proposal)
    where = _shared([next(iter(form.filters), None) for form in forms], proposal)
    tables = {form.name: _dataset_text(form, subject, where) for form in forms}
    plain = sorted([*proposal.as_they_are, *(name for name, text in tables.items() if not text)])

    study = [Line("id", name, "")]
    if data != ".":
        study.append(Line("data", data, ""))
    if plain:
        study.append(Line("datasets", plain, "expected, besides those with a table below"))
    if proposal.ignored:
        ignored = [on_any_date(name) for name in proposal.ignored]
        study.append(Line("ignore", ignored, guess("no subjects, or the system's own records")))
    protocol = [
        Line("first_dose_visit", "...", "the visit of the first dose", active=False),
        Line("max_treatment_days", 365, "from first to last dose", active=False),
    ]
    protocol += [Line("randomization_dataset", each) for each in _randomization(forms)[:1]]
    protocol += [visits] if visits else []

    text = [*lines.comment(_PREFACE), "", f"format = {FORMAT}", *lines.table(["study"], study)]
    text += lines.table(["protocol"], protocol)
    text += lines.table(["all_datasets"], [_all_of([where])]) if where else []
    text += lines.table(["all_datasets", "columns"], [subject]) if subject else []
    return text + [line for table in tables.values() for line in table]


def _randomization(forms: list[Form]) -> list[str]:
    """The forms that list randomized subjects, and do not ask of all whether they were."""
    return [
        form.name
        for form in forms
        if re.fullmatch(r"rand(omi[sz]ation)?", form.title)
        and "USUBJID" in form.taken
        and len(form.dataset)
        and not any("N" in map(yes_or_no, each.seen) for each in form.fields)
        and all(each.column.present.all() for each in form.fields if "RAND" in each.code)
    ]


def _all_of(filters: list[Line]) -> Line:
    conditions = [str(line.value) for line in filters]
    condition = conditions[0] if len(filters) == 1 else f"({') AND ('.join(conditions)})"
    return Line("where", condition, guess(*(line.remark for line in filters)))


def _shared(own: list[Line | None], proposal: _Proposal) -> Line | None:
    """The line that all forms have, unless it might reach a dataset that needs no mapping."""
    same = len(own) > 1 and all(line and own[0] and line.value == own[0].value for line in own)
    return own[0] if same and not proposal.as_they_are else None


def _dataset_text(form: Form, subject: Line | None, where: Line | None) -> list[str]:
    filters = form.filters[1:] if where else form.filters
    settings = [*form.settings, _all_of(filters)] if filters else list(form.settings)
    columns = [line for name, line in form.columns.items() if not (subject and name == "USUBJID")]
    if form.domain or infer_domain(form.name, {*form.dataset.variables, *form.columns}):
        settings.insert(0, Line("domain", form.domain))
    path = ("datasets", form.name)
    text = lines.table(path, settings, form.notes) if settings or form.notes else []
    text += lines.table((*path, "columns"), columns) if columns else []
    return text + (lines.table((*path, "tests"), form.tests) if form.tests else [])
