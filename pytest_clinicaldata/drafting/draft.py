"""From a folder of datasets to the text of its study.toml."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from pytest_clinicaldata.config.study import Config
from pytest_clinicaldata.drafting import lines
from pytest_clinicaldata.drafting.evidence.values import yes_or_no
from pytest_clinicaldata.drafting.exports.folders import data_folder, path_to
from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.drafting.lines import Line
from pytest_clinicaldata.drafting.outlook import Outlook, outlook, read_all
from pytest_clinicaldata.drafting.proposal import Proposal, propose
from pytest_clinicaldata.drafting.protocol.schedule import first_dose_visit, propose_schedule
from pytest_clinicaldata.drafting.protocol.visits import propose_visits
from pytest_clinicaldata.drafting.words import says
from pytest_clinicaldata.drafting.writing import Additions, study_text
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset


@dataclass(frozen=True)
class Draft:
    """A study.toml, and what it achieves."""

    text: str
    transfer: Path
    layout: str
    domains: dict[str, str]
    """By dataset, its domain or its role."""
    ignored: list[str]
    guesses: int
    sure: dict[str, list[str]]
    """By dataset, the variables and tests on which a name and the values agree."""
    doubts: list[str]
    """The guesses that need a look, each with its reason."""
    outlook: Outlook
    problems: list[str]
    """What keeps a dataset from being read or mapped."""


def draft_study(folder: Path, study_folder: Path) -> Draft:
    """Draft the study.toml of ``study_folder`` from the latest transfer in ``folder``."""
    data = data_folder(folder.resolve())
    proposal = propose(Study(data, config=Config()))
    name = re.sub(r"[^\w .+-]", "_", study_folder.resolve().name).lstrip(" .+-") or "study"

    # Tried on the data itself, since the study folder may not exist yet.
    def trial(additions: Additions) -> Study:
        text = "\n".join(study_text(proposal, name, ".", additions))
        return Study(data, config=Config.model_validate(tomllib.loads(text)))

    study = trial(Additions())
    datasets, problems = read_all(study)
    problems += (
        f"{form.name}: {note.removeprefix('To do: ')}"
        for form in proposal.forms
        for note in form.notes
        if note.startswith("To do")
    )
    additions = _additions(proposal, datasets)
    achieved = outlook(trial(additions), datasets)
    lacking = achieved.unexamined.items()
    additions.unexamined = {name: f"not ready to lock with {why}" for name, why in lacking}

    text = study_text(proposal, name, path_to(data, study_folder.resolve()), additions)
    guesses = sum("  # guess" in line for line in text if not line.startswith("#"))
    text += ["", *lines.comment(f"As drafted, these checks run: {' '.join(achieved.running)}")]
    text += (line for need in (*problems, *achieved.waiting) for line in lines.comment(need))
    return Draft(
        "\n".join([*text, ""]),
        study.transfer.folder,
        proposal.layout,
        {each: study.entry(each).settings.role or study.domain_of(each) for each in study},
        proposal.ignored,
        guesses,
        {form.name: sure for form in proposal.forms if (sure := _sure(form))},
        _doubts(proposal, additions),
        achieved,
        problems,
    )


def _additions(proposal: Proposal, datasets: list[Dataset]) -> Additions:
    visits = propose_visits(datasets, proposal.sequence)
    first = first_dose_visit(datasets) or "..."
    protocol = [
        Line("first_dose_visit", first, "the visit of the first dose", active=False),
        Line("max_treatment_days", 365, "from first to last dose", active=False),
    ]
    randomized = [form.name for form in proposal.forms if _lists_the_randomized(form)]
    protocol += [Line("randomization_dataset", name) for name in randomized[:1]]
    order = visits.value if visits and isinstance(visits.value, list) else []
    return Additions([*protocol, *filter(None, [visits])], propose_schedule(datasets, order))


def _lists_the_randomized(form: Form) -> bool:
    """It lists randomized subjects, and does not ask of all whether they were."""
    return (
        says(form.title, "randomization, randomisation") >= 0.9
        and bool(form.subject and len(form.dataset))
        and not any("N" in map(yes_or_no, each.seen) for each in form.fields)
        and all(each.column.present.all() for each in form.fields if "RAND" in each.code)
    )


def _sure(form: Form) -> list[str]:
    mapped = (*form.columns.values(), *form.tests)
    names = [*(name for name in form.taken if name not in form.columns)]
    names += (line.key for line in mapped if not line.doubt and not line.key.endswith("_TERM"))
    return names if (form.domain or form.role) and not form.doubt else []


def _doubts(proposal: Proposal, additions: Additions) -> list[str]:
    """One sentence for each reason and dataset."""
    found: dict[tuple[str, str], list[str]] = {}
    for form in proposal.forms:
        if form.doubt:
            found.setdefault((form.name, form.doubt), []).append(form.domain or form.role)
        for line in (*form.settings.values(), *form.columns.values(), *form.tests):
            if line.doubt:
                found.setdefault((form.name, line.doubt), []).append(line.key)
    for line in (line for line in additions.protocol if line.doubt):
        found.setdefault(("protocol", line.doubt), []).append(line.key)
    if additions.schedule:
        found["protocol", "it is what nearly every subject has, so confirm it"] = ["schedule"]
    places: dict[tuple[str, str], list[str]] = {}
    for (place, why), keys in found.items():
        places.setdefault((", ".join(keys), why), []).append(place)
    return [f"{keys} in {', '.join(names)}: {why}." for (keys, why), names in places.items()]
