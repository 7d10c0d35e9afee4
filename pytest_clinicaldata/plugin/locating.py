"""Finding the study folders, and pointing pytest at them."""

import os
from argparse import Namespace
from pathlib import Path

import pytest

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ConfigError, suggest
from pytest_clinicaldata.plugin.private import move_rootdir


def find_study(name: str, config: pytest.Config) -> Path:
    """The folder that a value of --study means."""
    here = config.invocation_params.dir
    bases = dict.fromkeys([config.inipath.parent if config.inipath else here, here])
    parents = [base / each for base in bases for each in config.getini("study_paths")]
    candidates = [(parent / Path(name).expanduser()).resolve() for parent in (here, *parents)]
    for path in candidates if name else ():
        if path.is_dir():
            return path
        if path.name == FILE_NAME and path.is_file():
            return path.parent
    if name == here.name and (here / FILE_NAME).is_file():
        return here.resolve()
    if name and candidates[0].is_file():
        raise ConfigError(f"--study takes a folder, and {name} is a file.")
    near = [candidates[0].parent] if len(Path(name).parts) > 1 else parents
    known = [
        path.name
        for parent in near
        if parent.is_dir()
        for path in parent.iterdir()
        if path.is_dir() and not path.name.startswith((".", "_"))
    ]
    places = ", ".join(dict.fromkeys(str(parent.resolve()) for parent in near))
    raise ConfigError(f'There is no study "{name}" in {places}.{suggest(Path(name).name, known)}')


def settle_rootdir(config: pytest.Config, folders: list[Path]) -> None:
    """Give every study ids that can be re-run, and keep pytest's cache out of the data.

    pytest picks its rootdir before it knows our options, so it may have taken the value of one for
    a test path. Tests outside the rootdir get ids without a path.
    """
    if config.known_args_namespace.rootdir:
        return
    home = config.inipath.parent if config.inipath else config.invocation_params.dir
    root = home
    if not all(folder.is_relative_to(home) for folder in folders):
        try:
            root = Path(os.path.commonpath([folder.parent for folder in folders]))
        except ValueError:
            raise ConfigError(
                "Studies on different drives must be checked in separate runs."
            ) from None
    if root != config.rootpath or root != home:
        cached = config.pluginmanager.has_plugin("cacheprovider")
        cache = home / os.path.expandvars(config.getini("cache_dir")) if cached else None
        move_rootdir(config, root, cache)
    if config.inipath is None or root != home:
        config.known_args_namespace.confcutdir = str(root)


def aim_at_studies(config: pytest.Config, args: list[str], folders: list[Path]) -> bool:
    """Collect the study folders and nothing else, unless the user named tests. Says if they did."""
    options: Namespace = config.known_args_namespace
    here = config.invocation_params.dir
    named = False
    for given in list(options.file_or_dir):
        path = given.partition("::")[0]
        if os.path.exists(here / path):  # noqa: PTH110 - it may not be a valid path at all
            named = True
        elif os.path.exists(config.rootpath / path):  # noqa: PTH110
            # An id is relative to the rootdir, which need not be the current folder.
            named, whole = True, f"{config.rootpath}{os.sep}{given}"
            args[args.index(given)] = options.file_or_dir[options.file_or_dir.index(given)] = whole
    if not named:
        options.file_or_dir.extend(map(str, folders))
        args[:0] = dict.fromkeys(str(_without_brackets(folder)) for folder in folders)
    return named


def _without_brackets(folder: Path) -> Path:
    """pytest refuses a path with a bracket, so it is led down from the nearest one without."""
    return next(path for path in (folder, *folder.parents) if "[" not in str(path))
