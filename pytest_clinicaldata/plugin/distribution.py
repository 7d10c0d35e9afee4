"""Sharing tests among pytest-xdist's workers, so that each reads only part of the data."""

from collections.abc import Sequence
from typing import Any

import pytest

from pytest_clinicaldata.plugin.state import STUDY_RUNS, study_run_of


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config: pytest.Config, log: Any) -> Any:
    """Replace only the default of -n, which deals out tests one by one."""
    if config.getoption("dist") != "load":
        return None
    from xdist.scheduler import LoadScopeScheduling

    ids: dict[str, str] = {}

    class ByWorkUnit(LoadScopeScheduling):  # type: ignore[misc]
        """Its base groups ids by what stands before the last ``::``, and sends workers only the
        positions of tests. So it is told an alias for each id, which starts with the work unit."""

        def add_node_collection(self, node: Any, collection: Sequence[str], *more: Any) -> None:
            whole_studies = len(config.stash[STUDY_RUNS]) >= self.numnodes
            aliases = [
                f"{work_unit(config, nodeid, whole_studies)}::{nodeid.replace(':', '%3A')}"
                for nodeid in collection
            ]
            ids.update(zip(aliases, collection, strict=True))
            super().add_node_collection(node, aliases, *more)

        def remove_node(self, node: Any) -> str | None:
            """Returns the test that a lost worker was running."""
            return ids.get(super().remove_node(node))

    return ByWorkUnit(config, log)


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
