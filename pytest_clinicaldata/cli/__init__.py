"""The clinicaldata command. Each subcommand is the ``command`` of the module with its name."""

import io
import pkgutil
import sys
from importlib import import_module
from typing import Any

import click

from pytest_clinicaldata.errors import OUT_OF_MEMORY, ClinicalDataError, suggest


class _Commands(click.Group):
    """Imports a subcommand only when it is needed, and shows errors without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in pkgutil.iter_modules(__path__))
        return sorted(name.replace("_", "-") for name in names if not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in (names := self.list_commands(ctx)):
            ctx.fail(f"There is no command {cmd_name}.{suggest(cmd_name, names)}")
        command: click.Command = import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ClinicalDataError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)
        except MemoryError:
            click.echo(f"Error: {OUT_OF_MEMORY}", err=True)
            ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pytest-clinicaldata")
def main() -> None:
    """Set up, compare and review a study's data. To check it, run pytest --study=NAME."""
    # A Windows console or pipe may lack a character that the data has.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
