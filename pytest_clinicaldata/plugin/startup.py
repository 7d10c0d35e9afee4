"""Opening the studies before pytest loads any conftest.py, and registering the other parts."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import pytest

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ClinicalDataError, ConfigError, suggest
from pytest_clinicaldata.lock.ledger import Ledger
from pytest_clinicaldata.lock.sign_offs import read_sign_offs
from pytest_clinicaldata.plugin import distribution
from pytest_clinicaldata.plugin.collection import Collection
from pytest_clinicaldata.plugin.imports import StudyImports
from pytest_clinicaldata.plugin.junit import keep_output_of_passes
from pytest_clinicaldata.plugin.locating import aim_at_studies, find_study, settle_rootdir
from pytest_clinicaldata.plugin.outcomes import Outcomes
from pytest_clinicaldata.plugin.private import load_conftests
from pytest_clinicaldata.plugin.reporting import Reporting
from pytest_clinicaldata.plugin.state import STUDY_RUNS, StudyRun
from pytest_clinicaldata.reports.folder import SUMMARY, clear_reports
from pytest_clinicaldata.review.locating import stated_id
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.transfer_names import in_order
from pytest_clinicaldata.study.transfers import REPORTS_FOLDER

_FORMATS = ("xlsx", "rtf", "queries")
_LEVELS = ("error", "warning")
_NO_RUN = {
    "showfixtures": "--fixtures",
    "show_fixtures_per_test": "--fixtures-per-test",
    "markers": "--markers",
    "cacheshow": "--cache-show",
}
# pytest only warns of a class that it cannot collect, and of a test that returns False.
_STRICT = ("error::pytest.PytestCollectionWarning", "error::pytest.PytestReturnNotNoneWarning")


def start(config: pytest.Config, parser: pytest.Parser, args: list[str]) -> None:
    """Open the studies, and set pytest up to check them."""
    options = config.known_args_namespace
    writes_reports = options.study_lock or not options.collectonly
    if writes_reports:
        _remove_users_reports(config)
    try:
        _check_options(options)
        folders = list(dict.fromkeys(find_study(name, config) for name in options.study))
        settle_rootdir(config, folders)
        named_tests = aim_at_studies(config, args, folders)
        runs = [_open(folder, config) for folder in folders]
        _refuse_shared_ids(runs)
        for run in runs if writes_reports else ():
            run.notices += clear_reports(run.out)
    except (ClinicalDataError, MemoryError):
        if writes_reports:
            _clear_likely_reports(config)
        raise

    # One broken test module must not stop the checks.
    args.insert(0, "--continue-on-collection-errors")
    options.pythonwarnings = [*(options.pythonwarnings or ()), *_STRICT]
    if getattr(options, "htmlpath", None):
        args.insert(0, "--self-contained-html")
    keep_output_of_passes(parser)
    config.stash[STUDY_RUNS] = runs
    plugins, imports = config.pluginmanager, StudyImports()
    plugins.register(Collection(runs, imports, named_tests), "clinicaldata-collection")
    plugins.register(Outcomes(), "clinicaldata-outcomes")
    plugins.register(distribution, "clinicaldata-distribution")
    if writes_reports:
        plugins.register(Reporting(config, runs, named_tests), "clinicaldata-reporting")
    for run in runs:
        imports.enter(run)
        load_conftests(config, run.study.folder)


def _check_options(options: Namespace) -> None:
    if options.study_fail_on not in _LEVELS:
        hint = suggest(options.study_fail_on, _LEVELS)
        raise ConfigError(f'--study-fail-on: "{options.study_fail_on}" is not a choice.{hint}')
    for name, option in _NO_RUN.items():
        if options.study_lock and getattr(options, name, None):
            raise ConfigError(f"{option} runs no test, so it cannot go with --study-lock.")


def _remove_users_reports(config: pytest.Config) -> None:
    """They are about to be replaced, and must not keep an old verdict if this run dies."""
    for name in ("htmlpath", "xmlpath"):
        if path := getattr(config.known_args_namespace, name, None):
            with suppress(OSError):
                (config.invocation_params.dir / path).unlink()


def _open(folder: Path, config: pytest.Config) -> StudyRun:
    options = config.known_args_namespace
    study = Study(folder, options.study_transfer)
    if options.study_notify and study.config.mail is None:
        raise ConfigError(f"--study-notify needs a [mail] table in {folder / FILE_NAME}.")
    out = _report_folder(config, study.id, study.transfer.name)
    if out.resolve() in (folder, *(transfer.folder.resolve() for transfer in study.transfers)):
        raise ConfigError(f"--study-out: {out} holds the study. Give the reports their own folder.")
    gate_fails_on = study.config.lock.fail_on if options.study_lock else "error"
    return StudyRun(
        study,
        Ledger(study),
        out,
        frozenset((*study.config.study.reports, *_formats(options))),
        warnings_fail="warning" in (options.study_fail_on, gate_fails_on),
        sign_offs=read_sign_offs(folder),
    )


def _formats(options: Namespace) -> list[str]:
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
            out = out.joinpath(*in_order([path.name for path in out.glob("*/")])[-1:])
        if (out / SUMMARY).is_file():
            with suppress(ClinicalDataError):
                clear_reports(out)
