"""The templates, which show every value as text."""

import html
import sys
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

from pytest_clinicaldata.phrases import counted
from pytest_clinicaldata.reports.text import shorten
from pytest_clinicaldata.reports.wording import LINE_BREAK, share, visible


def render(template: str, **values: object) -> str:
    return environment().get_template(f"{template}.jinja2").render(values)


def text(value: str, most: int | None = None) -> str:
    """Text as markup, cut to ``most`` characters."""
    return html.escape(visible(value if most is None else shorten(value, most)))


class _Compiled(FileSystemBytecodeCache):
    """Compiling the templates takes as long as filling them, so they are kept as Python keeps its
    modules: beside the source, where that can be written."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        if not sys.dont_write_bytecode:
            with suppress(OSError):
                super().dump_bytecode(bucket)


_COMPILED = _Compiled(str(Path(__file__).with_name("__pycache__")))


@cache
def library_template(folder: Path, name: str) -> Template:
    """Another package's template, which is kept compiled like ours."""
    loader = FileSystemLoader(folder)
    return Environment(loader=loader, autoescape=True, bytecode_cache=_COMPILED).get_template(name)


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
        bytecode_cache=_COMPILED,
    )
    templates.filters.update(counted=counted, shorten=shorten, share=share, n="{:,}".format)
    return templates


def _printed(value: object) -> object:
    if not isinstance(value, str) or isinstance(value, Markup) or value.isprintable():
        return value
    return "\n".join(map(visible, LINE_BREAK.split(value)))
