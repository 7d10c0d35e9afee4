"""Value labels from SAS format catalogues (.sas7bcat)."""

import re
from dataclasses import replace
from pathlib import Path

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.readers.columns import trim
from pytest_clinicaldata.readers.encoding import decode
from pytest_clinicaldata.readers.numbers import number_text
from pytest_clinicaldata.readers.sas.formats import format_name
from pytest_clinicaldata.readers.table import ReadOptions, Variable, setting

BYTES_AS_TEXT = "ISO-8859-1"
"""Gives each byte a character, so that text comes through pyreadstat undecoded."""

_BUILT_IN = re.compile(r"\$?(CHAR|F|UPCASE|HEX)?|BESTD?|COMMAX?|DOLLARX?|PERCENTN?|NUMX|[DEZ]")


def decoded(raw: str | None, encoding: str | None) -> str:
    """The text that pyreadstat gave in ``BYTES_AS_TEXT``."""
    return trim(decode((raw or "").encode(BYTES_AS_TEXT), encoding))


def with_value_labels(
    variables: tuple[Variable, ...], path: Path, options: ReadOptions, encoding: str | None
) -> tuple[Variable, ...]:
    """Give each variable that has a user's format the labels of that format."""
    wanted = {
        name
        for variable in variables
        if variable.kind in ("text", "number")
        and not _BUILT_IN.fullmatch(name := format_name(variable.format))
    }
    found: dict[str, dict[str, str]] = {}
    if options.catalog:
        found = _read_catalog(options.catalog, encoding)
    elif wanted:
        found = _search(path, wanted, encoding)
    return tuple(
        replace(variable, value_labels=found.get(format_name(variable.format), {}))
        for variable in variables
    )


def _search(path: Path, wanted: set[str], encoding: str | None) -> dict[str, dict[str, str]]:
    """The dataset's own catalogue comes first, then SAS's default one, then any other."""
    catalogs = sorted(
        (
            other
            for other in path.parent.iterdir()
            if other.suffix.lower() == ".sas7bcat" and not other.name.startswith(".")
        ),
        key=lambda other: (other.stem != path.stem, other.stem.lower() != "formats", other.name),
    )
    found: dict[str, dict[str, str]] = {}
    for catalog in catalogs:
        if not wanted <= found.keys():
            found = _read_catalog(catalog, encoding) | found
    return found


def _read_catalog(path: Path, encoding: str | None) -> dict[str, dict[str, str]]:
    import pyreadstat

    def text(value: str | float) -> str:
        return decoded(value, encoding) if isinstance(value, str) else number_text(float(value))

    try:
        with path.open("rb") as file:
            _, metadata = pyreadstat.read_sas7bcat(file, BYTES_AS_TEXT, output_format="dict")
    except (OSError, ValueError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise ReadError(
            f"its format catalogue {path.name} cannot be read ({cause}). "
            f"{setting('catalog')}, or move that file out of the folder."
        ) from None
    return {
        format_name(name): {text(code): text(label) for code, label in labels.items() if label}
        for name, labels in metadata.value_labels.items()
    }
