"""The templates, which show every value as text."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pytest_clinicaldata.lock.metrics import percent
from pytest_clinicaldata.phrases import counted
from pytest_clinicaldata.reports.text import shorten
from pytest_clinicaldata.reports.wording import visible


def render(template: str, **values: object) -> str:
    return _environment().get_template(f"{template}.jinja2").render(values)


def share(count: int, of: int) -> str:
    """A percentage that never rounds a fault away."""
    if not of:
        return "–"
    rounded = percent(count, of)
    return "<0.01%" if count and not rounded else f"{rounded:g}%"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printed,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(counted=counted, shorten=shorten, share=share, n="{:,}".format)
    return environment


def _printed(value: object) -> object:
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value
