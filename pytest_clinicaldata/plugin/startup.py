"""Opening the studies before pytest loads any conftest.py, and registering the other parts."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pytest

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ClinicalDataError, ConfigError, suggest
from pytest_clinicaldata.lock.ledger import Ledger
from pytest_clinicaldata.lock.locating import stated_id
from pytest_clinicaldata.plugin import distribution
from pytest_clinicaldata.plugin.collection import Collection
from pytest_clinicaldata.plugin.locating import aim_at_studies, find_study, settle_rootdir
from pytest_clinicaldata.plugin.outcomes import Outcomes
from pytest_clinicaldata.plugin.reporting import Reporting
from pytest_clinicaldata.plugin.state import STUDY_RUNS, StudyRun
from pytest_clinicaldata.reports.folder import clear_reports
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.transfers import REPORTS_FOLDER, natural_order

_FORMATS = ("xlsx", "rtf")


def start(config: pytest.Config, args: list[str]) -> None:
    """Whatever is wrong at this point is a usage error."""
    options = config.known_args_namespace
    writes_reports = options.study_lock or not options.collectonly
    try:
        folders = list(dict.fromkeys(find_study(name, config) for name in options.study))
        settle_rootdir(config, folders)
        named_tests = aim_at_studies(config, args, folders)
        runs = [_open(folder, config) for folder in folders]
        _refuse_shared_ids(runs)
        for run in runs if writes_reports else ():
            run.notices += clear_reports(run.out)
    except ClinicalDataError as error:
        if writes_reports:
            _clear_likely_reports(config)
        raise pytest.UsageError(str(error)) from None

    # One broken test module must not stop the checks.
    args.insert(0, "--continue-on-collection-errors")
    if len(runs) > 1:
        # Studies are copied from one another, so their test files have the same names.
        options.importmode = "importlib"
        args.append("--import-mode=importlib")
    if getattr(options, "htmlpath", None):
        args.insert(0, "--self-contained-html")
    for own in (getattr(options, "htmlpath", None), getattr(options, "xmlpath", None)):
        if own and writes_reports:
            with suppress(OSError):
                (config.invocation_params.dir / own).unlink()

    config.stash[STUDY_RUNS] = runs
    config.pluginmanager.register(Collection(runs), "clinicaldata-collection")
    config.pluginmanager.register(Outcomes(), "clinicaldata-outcomes")
    config.pluginmanager.register(distribution, "clinicaldata-distribution")
    if writes_reports:
        config.pluginmanager.register(
            Reporting(config, runs, named_tests), "clinicaldata-reporting"
        )


def _open(folder: Path, config: pytest.Config) -> StudyRun:
    options = config.known_args_namespace
    study = Study(folder, options.study_transfer)
    if options.study_notify and study.config.mail is None:
        raise ConfigError(f"--study-notify needs a [mail] table in {folder / FILE_NAME}.")
    return StudyRun(
        study,
        Ledger(study),
        _report_folder(config, study.id, study.transfer.name),
        frozenset((*study.config.study.reports, *_formats(options))),
        warnings_fail=options.study_fail_on == "warning",
    )


def _formats(options: Any) -> list[str]:
    names = ",".join(options.study_report or ()).lower().replace(",", " ").split()
    for name in set(names) - set(_FORMATS):
        raise ConfigError(f'--study-report: there is no report "{name}".{suggest(name, _FORMATS)}')
    return names


def _report_folder(config: pytest.Config, study: str, transfer: str) -> Path:
    options, here = config.known_args_namespace, config.invocation_params.dir
    if options.study_out is None:
        return here / REPORTS_FOLDER / study / transfer
    chosen: Path = here / Path(options.study_out).expanduser()
    return chosen / study if len(set(options.study)) > 1 else chosen


def _refuse_shared_ids(runs: list[StudyRun]) -> None:
    folders: dict[str, Path] = {}
    for study in (run.study for run in runs):
        if (other := folders.setdefault(study.id.casefold(), study.folder)) != study.folder:
            raise ConfigError(
                f"{other} and {study.folder} both have the id {study.id}, so their reports would "
                f"mix. Set another id under [study] in one {FILE_NAME}."
            )


def _clear_likely_reports(config: pytest.Config) -> None:
    """A run that cannot start must not leave an earlier verdict where its own would have gone."""
    options = config.known_args_namespace
    for name in options.study:
        folder = Path(name)
        with suppress(ClinicalDataError):
            folder = find_study(name, config)
        out = _report_folder(config, stated_id(folder), options.study_transfer or "")
        if options.study_out is None and not options.study_transfer:
            out = max(out.glob("*/"), key=lambda path: natural_order(path.name), default=out)
        with suppress(ClinicalDataError):
            clear_reports(out)
