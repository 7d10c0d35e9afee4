"""What a draft achieves: the checks that will run, and what the others still need."""

from collections import defaultdict

from pytest_clinicaldata.engine.plan import plan_study
from pytest_clinicaldata.errors import ClinicalDataError
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables.dataset import Dataset


def read_all(study: Study) -> tuple[list[Dataset], list[str]]:
    """The datasets that can be read and mapped, and the errors of the others."""
    datasets, errors = [], []
    for name in study:
        try:
            datasets.append(study.dataset(name))
        except ClinicalDataError as error:
            errors.append(str(error))
    return datasets, list(dict.fromkeys(errors))


def coverage(study: Study) -> tuple[list[str], list[str]]:
    """The codes of the checks that will run, and a sentence for each need of the others."""
    plan = plan_study(study)
    codes = sorted({each.check.code for each in plan if each.outcome is None})
    running = [code for code in codes if "_" not in code]
    # The tests of a domain's required variables and code lists are too many to name.
    running += sorted({f"{code.partition('_')[0]}_*" for code in codes if "_" in code})
    waiting: dict[str, list[str]] = defaultdict(list)
    for each in plan:
        if each.outcome == "skipped":
            need = each.detail.partition(", or switch")[0].removesuffix(".")
            if "VISITNUM" in need and study.has(each.dataset, "VISIT"):
                need = "Needs VISITNUM. List the visits in order under [protocol] in study.toml"
            waiting[need].append(each.check.code)
    return running, [f"{', '.join(codes)}: {need}." for need, codes in waiting.items()]
