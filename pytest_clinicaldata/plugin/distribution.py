"""Sharing tests among pytest-xdist's workers, so that each reads only part of the data."""

from typing import Any

import pytest

from pytest_clinicaldata.plugin.state import STUDY_RUNS, study_run_of


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config: pytest.Config, log: Any) -> Any:
    """Replace only the default of -n, which deals out tests one by one."""
    if config.getoption("dist") != "load":
        return None
    from xdist.scheduler import LoadScopeScheduling

    scheduler = LoadScopeScheduling(config, log)
    whole_studies = len(config.stash[STUDY_RUNS]) >= scheduler.numnodes
    scheduler._split_scope = lambda nodeid: work_unit(config, nodeid, whole_studies)
    return scheduler


def work_unit(config: pytest.Config, nodeid: str, whole_studies: bool) -> str:
    """Tests with the same answer go to the same worker."""
    file, _, name = nodeid.partition("::")
    run = study_run_of(config, config.rootpath / file)
    if run is None:
        return file
    if whole_studies:
        return run.study.id
    planned = run.by_name.get(name)
    if planned is None:
        return file
    return f"{run.study.id}/{'*' if planned.check.scope.reads_all else planned.dataset}"
