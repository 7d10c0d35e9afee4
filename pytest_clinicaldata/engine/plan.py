"""The plan of a run: one test for each check on each dataset that it applies to.

Planning reads headers only, so collection is quick and workers read just what they check.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.engine.selection import Tuned, select_checks
from pytest_clinicaldata.errors import ClinicalDataError, suggest
from pytest_clinicaldata.model import Check
from pytest_clinicaldata.model.result import Outcome, Result
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import standard_name
from pytest_clinicaldata.tables.standard import is_analysis


@dataclass(frozen=True)
class Planned:
    """One check on one dataset. ``outcome`` is set if it is settled without running."""

    tuned: Tuned
    dataset: str
    domain: str = ""
    outcome: Outcome | None = None
    detail: str = ""

    @property
    def check(self) -> Check:
        return self.tuned.check

    @property
    def name(self) -> str:
        return f"{self.check.test_name}[{self.dataset}]"

    @property
    def collected(self) -> bool:
        return self.outcome not in ("disabled", "not applicable")

    def _spelled(self, text: str) -> str:
        """--STDTC is AESTDTC in AE."""
        return re.sub(r"(?<![\w-])--(?=[A-Z]{2})", lambda _: self.domain or "--", text)

    def result(self) -> Result:
        """Its result before any data is looked at."""
        check = self.check
        own = (option for need in check.needs for option in need.split("|") if "." not in option)
        return Result(
            check.code,
            self.dataset,
            self._spelled(check.title),
            domain=self.domain,
            severity=self.tuned.severity,
            relaxed=check.severity == "error"
            and (self.tuned.severity != "error" or not self.tuned.enabled),
            source=check.source,
            variables=tuple(map(self._spelled, check.variables or own)),
            condition=self._spelled(check.condition),
            note=self.tuned.note,
            reason=self.tuned.reason,
            fixed_outcome=self.outcome,
            detail=self.detail,
        )


def plan_study(study: Study, own: Iterable[Check] = ()) -> list[Planned]:
    """Every check of a study on every dataset, whether or not it will be collected."""
    plan: list[Planned] = []
    for tuned in select_checks(study, own):
        placed = list(_place(tuned.check, study))
        if not tuned.enabled:
            names = [name for name, outcome, _ in placed if outcome != "not applicable"] or [""]
            placed = [(name, "disabled", tuned.reason or "No reason is given.") for name in names]
        plan += (
            Planned(tuned, name, _domain(tuned.check, name, study), outcome, detail)
            for name, outcome, detail in placed
        )
    return sorted(plan, key=lambda planned: (planned.dataset, planned.check.code != "GE000"))


_Placed = tuple[str, Outcome | None, str]


def _domain(check: Check, name: str, study: Study) -> str:
    return study.domain_of(name) if name in study else "".join(check.domains[:1])


def _place(check: Check, study: Study) -> Iterator[_Placed]:
    """The check's datasets, each with the outcome and the reason if it cannot run there."""
    if check.targets is not None:
        targets = list(check.targets(study))
        yield from ((name, None, "") for name in targets)
        if not targets:
            yield "", "not applicable", "The study has nothing for it to look at."
        return

    names = study.names_in(*check.domains)
    for pattern in check.datasets:
        matches = study.names_like(pattern) or study.names_in(pattern.upper())
        names += matches
        if not matches:
            detail = f"{check.code} ({check.source}): no dataset matches {pattern}."
            detail += suggest(pattern, study)
            yield pattern.lower(), "not applicable" if check.optional else "error", detail
    if check.datasets or check.domains:
        if names:
            yield from _place_among(check, sorted(set(names)), study, general=False)
        elif check.domains:
            yield "", "not applicable", f"The study has no {' or '.join(check.domains)} dataset."
    else:
        names = [n for n in study if check.analysis or not is_analysis(study.domain_of(n))]
        yield from _place_among(check, names, study, general=True)


def _place_among(check: Check, names: list[str], study: Study, general: bool) -> Iterator[_Placed]:
    lacking: dict[str, list[str]] = {}
    unread = False
    for name in names:
        try:
            study.variables(name)
            if check.applies is None or check.applies(study, name):
                lacking[name] = [need for need in check.needs if not _met(need, name, study)]
        except ClinicalDataError as error:
            unread = True
            # A file with no readable header fails GE000, and need not fail every general check.
            if not general or _readable(name, study):
                yield name, "error", str(error)
    able = [name for name, needs in lacking.items() if not needs]
    # The unread dataset may be the one with the variables, so no other is told to map them.
    optional = general or unread or check.optional

    if not lacking:
        if not unread:
            yield "", "not applicable", "It applies to no dataset of this study."
    elif not able:
        name = min(lacking, key=lambda name: len(lacking[name]))
        if absent := _absent_domains(check, study):
            yield "", "not applicable", f"The study has no {absent} dataset."
        elif optional:
            wanted = _wanted(lacking[name], "" if general else study.domain_of(name))
            yield "" if general else name, "not applicable", f"No dataset for it has {wanted}."
        else:
            yield name, "skipped", _advice(check, name, lacking[name], study)
    elif unset := _unset(check, study):
        detail = f"Set {unset} under [protocol] in {FILE_NAME}."
        yield (able[0], "not applicable" if optional else "skipped", detail)
    else:
        yield from ((name, None, "") for name in (able[:1] if check.once else able))
        for name, needs in lacking.items():
            if needs and not optional and not check.once:
                wanted = _wanted(needs, study.domain_of(name))
                yield name, "not applicable", f"{name} has no {wanted}. It runs on {able[0]}."


def _readable(name: str, study: Study) -> bool:
    try:
        study.variables(name)
    except ClinicalDataError:
        return False
    return True


def _met(need: str, name: str, study: Study) -> bool:
    for option in need.split("|"):
        domain, _, variable = option.rpartition(".")
        if study.has(name, option):
            return True
        # An unreadable dataset counts as having it. The check then runs, and reports the error.
        others = study.names_in(domain) if domain else []
        if any(not _readable(other, study) or study.has(other, variable) for other in others):
            return True
    return False


def _absent_domains(check: Check, study: Study) -> str:
    for need in check.needs:
        domains = list(dict.fromkeys(option.rpartition(".")[0] for option in need.split("|")))
        if all(domains) and not study.names_in(*domains):
            return " or ".join(domains)
    return ""


def _unset(check: Check, study: Study) -> str:
    def is_set(key: str) -> bool:
        return getattr(study.protocol, key) not in (None, (), {})

    unset = [keys for keys in check.settings if not any(map(is_set, keys.split("|")))]
    return " and ".join(keys.replace("|", " or ") for keys in unset)


def _wanted(needs: list[str], domain: str) -> str:
    def spell(option: str) -> str:
        other, _, variable = option.rpartition(".")
        return (
            f"{standard_name(variable, other)} in {other}"
            if other
            else standard_name(option, domain)
        )

    wanted = [" or ".join(map(spell, need.split("|"))) for need in needs]
    return ("; " if any("|" in need for need in needs) else ", ").join(wanted)


def _advice(check: Check, name: str, needs: list[str], study: Study) -> str:
    other = needs[0].partition("|")[0].rpartition(".")[0]
    place = (study.names_in(other) if other else [name]) or [name]
    return (
        f"Needs {_wanted(needs, study.domain_of(name))}. Map it under [datasets.{place[0]}.columns]"
        f" in {FILE_NAME}, or switch {check.code} off with a reason."
    )
