"""clinicaldata example: write the example studies."""

import shutil
from pathlib import Path

import click

import pytest_clinicaldata
from pytest_clinicaldata.errors import ConfigError, StoreError

_STUDIES = ("proto1", "proto2")


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Write two example studies into FOLDER.

    proto1 is a raw export with planted defects. proto2 is clean SDTM that is ready to lock.
    """
    for name in _STUDIES:
        if (folder / name).exists():
            raise ConfigError(f"{folder / name} already exists. Choose another folder.")
    try:
        for name in _STUDIES:
            # Without their permissions, which may be read-only in an installed package.
            shutil.copytree(
                _examples() / name,
                folder / name,
                ignore=shutil.ignore_patterns("__pycache__", "*.lock"),
                copy_function=shutil.copyfile,
            )
    except OSError as error:
        raise StoreError(f"Cannot write to {folder}: {error.strerror or error}.") from None
    click.echo(f"Wrote proto1 and proto2. In {folder}, try:\n")
    click.echo("  pytest --study=proto1               (finds the planted defects)")
    click.echo("  pytest --study=proto2 --study-lock  (passes the lock gate)")


def _examples() -> Path:
    """A wheel carries the studies inside the package, and a checkout beside it."""
    package = Path(pytest_clinicaldata.__file__).parent
    packaged = package / "example-studies"
    return packaged if packaged.is_dir() else package.parent / "example_study"
