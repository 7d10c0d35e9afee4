"""The templates, which show every value as text."""

import html
from contextlib import suppress
from functools import cache
from pathlib import Path

from jinja2 import (
    Environment,
    FileSystemBytecodeCache,
    FileSystemLoader,
    PackageLoader,
    StrictUndefined,
    Template,
)
from jinja2.bccache import Bucket
from markupsafe import Markup

from pytest_clinicaldata.files import sha256
from pytest_clinicaldata.phrases import counted
from pytest_clinicaldata.reports.text import shorten
from pytest_clinicaldata.reports.wording import LINE_BREAK, share, visible


def render(template: str, **values: object) -> str:
    return environment().get_template(f"{template}.jinja2").render(values)


def text(value: str, most: int | None = None) -> str:
    """Text as markup, cut to ``most`` characters."""
    return html.escape(visible(value if most is None else shorten(value, most)))


class _Compiled(FileSystemBytecodeCache):
    """A cache that cannot be read or written costs only time."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _compiled() -> _Compiled | None:
    """Compiling the templates takes longer than filling them, so Jinja keeps them in the user's
    own temporary folder. They hold no data. The settings in this file are a part of their key."""
    with suppress(OSError, RuntimeError):
        return _Compiled(pattern=f"clinicaldata-{sha256(Path(__file__))[:16]}-%s")
    return None


@cache
def library_template(folder: Path, name: str) -> Template:
    """Another package's template, which is kept compiled like ours."""
    loader = FileSystemLoader(folder)
    return Environment(loader=loader, autoescape=True, bytecode_cache=_compiled()).get_template(
        name
    )


@cache
def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printed,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        bytecode_cache=_compiled(),
    )
    templates.filters.update(counted=counted, shorten=shorten, share=share, n="{:,}".format)
    return templates


def _printed(value: object) -> object:
    if not isinstance(value, str) or isinstance(value, Markup) or value.isprintable():
        return value
    return "\n".join(map(visible, LINE_BREAK.split(value)))
