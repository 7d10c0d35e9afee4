"""Reading a document's text, and the check that stands for one that cannot be used."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.model import Check, Output, Scope
from pytest_clinicaldata.readers.encoding import decode


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the file's name to whatever goes wrong in it."""
    try:
        yield
    except OSError as error:
        raise ReadError(f"{path} cannot be used: {error.strerror or error}.") from None
    except ReadError as error:
        # The readers' advice is about the settings of datasets.
        cause, advice, _ = str(error).partition(" is neither UTF-8 nor Windows-1252.")
        cause += " is not UTF-8 or Windows-1252. Save the file as UTF-8." if advice else ""
        raise ReadError(f"{path} cannot be used: {cause}") from None


def lines_of(raw: bytes) -> Iterator[tuple[int, str]]:
    """The lines that hold something, each with its number."""
    lines = enumerate(raw.splitlines(), 1)
    return ((number, decode(line)) for number, line in lines if line.strip(b" \t\x1a"))


def unusable(code: str, title: str, target: str, cause: str) -> Check:
    """One test in error, so that the study's other checks go on."""

    def fail(_: str) -> Output:
        raise ReadError(cause)

    return Check(code, "", title, fail, scope=Scope(targets=lambda _: [target]))
