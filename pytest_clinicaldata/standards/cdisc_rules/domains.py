"""What each dataset is to a rule's scope: its domain, its class and its prefix."""

import re
from contextlib import suppress
from dataclasses import dataclass

from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.standards.cdisc_rules.rule_files import Rule, Selection
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.tables.standard import is_analysis

_CLASSES = {
    "SPECIAL PURPOSE": "CO DM SE SM SV",
    "TRIAL DESIGN": "TA TD TE TI TM TS TV TX",
    "RELATIONSHIP": "POOLDEF RELREC RELREF RELSPEC RELSUB",
    "STUDY REFERENCE": "DI OI",
    "INTERVENTIONS": "AG CM EC EX ML PR SU",
    "EVENTS": "AE BE CE DS DV HO MH",
    "FINDINGS ABOUT": "FA SR",
    "FINDINGS": "BS CP CV DA DD EG FT GF IE IS LB MB MI MK MS NV OE PC PE PP QS RE RP RS SC SS TR "
    "TU UR VS",
}
_CLASS_OF = {domain: name for name, domains in _CLASSES.items() for domain in domains.split()}
_TOPICS = {"OBJ": "FINDINGS ABOUT", "TESTCD": "FINDINGS", "TERM": "EVENTS", "TRT": "INTERVENTIONS"}


@dataclass(frozen=True)
class Domain:
    code: str
    prefix: str
    """What ``--`` stands for. It is MH in APMH."""
    class_name: str

    def spelled(self, name: str) -> str:
        return self.prefix + name[2:] if name.startswith("--") else name


@fact
def domains(study: Study) -> dict[str, Domain]:
    """By name, for the datasets that are SDTM or are mapped to it."""
    found = {name: _domain(study, name) for name, e in study.entries.items() if not e.settings.role}
    return {name: domain for name, domain in found.items() if domain is not None}


def _domain(study: Study, name: str) -> Domain | None:
    code, variables = study.domain_of(name), frozenset[str]()
    with suppress(ClinicalDataError):
        variables = study.variables(name)
        if "DOMAIN" in variables and not is_analysis(code):
            stated = study.dataset(name)["DOMAIN"].text[:1].dropna()
            code = str(stated[0]) if len(stated) else code
    if not code and (name.upper() in _CLASS_OF or "STUDYID" in variables):
        code = name.upper()
    if not code or is_analysis(code):
        return None
    if re.match("SUPP|SQAP", code):
        return Domain(code, code, "RELATIONSHIP")
    prefix = code[2:] if code.startswith("AP") and len(code) > 2 else code
    by_topic = (each for topic, each in _TOPICS.items() if prefix + topic in variables)
    return Domain(code, prefix, _CLASS_OF.get(prefix) or next(by_topic, ""))


def parts_of(study: Study, code: str) -> list[str]:
    """The datasets of a domain, which a rule takes as one."""
    named = [name for name, domain in domains(study).items() if domain.code == code]
    return named or [name for name in domains(study) if name == code.lower()]


def in_scope(rule: Rule, domain: Domain) -> bool:
    classes = {domain.class_name, domain.class_name.removesuffix(" ABOUT")}
    patterns = {domain.code, re.sub(r"^(SUPP|SQ(?=AP)|AP).+", r"\1--", domain.code)}
    patterns |= {"SUPP--"} if "SQ--" in patterns else set()
    return _selects(rule.scope.classes, classes) and _selects(rule.scope.domains, patterns)


def _selects(selection: Selection, names: set[str]) -> bool:
    include, exclude = (
        {re.sub(r"(?<=L)-(?=P)", " ", each.upper()) for each in listed}
        for listed in (selection.include, selection.exclude)
    )
    return bool(not include or include & {*names, "ALL"}) and not exclude & {*names, "ALL"}
