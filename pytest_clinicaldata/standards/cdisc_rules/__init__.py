"""CDISC's conformance rules, run from the files that CDISC publishes."""

from pathlib import Path

from pytest_clinicaldata.model import Check
from pytest_clinicaldata.study import Study


def checks(study: Study) -> list[Check]:
    if not study.config.standards.cdisc_rules:
        return []
    from pytest_clinicaldata.standards.cdisc_rules.findings import rule_checks

    return rule_checks(study)


def files(study: Study) -> list[Path]:
    if not study.config.standards.cdisc_rules:
        return []
    from pytest_clinicaldata.standards.cdisc_rules.rule_files import rule_files

    return [each.path for each in rule_files(study)]
