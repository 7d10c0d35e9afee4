"""An ODM file is read in one pass, however many of its datasets are asked for."""

import re
from functools import lru_cache
from pathlib import Path

from pytest_clinicaldata.errors import ReadError, suggest
from pytest_clinicaldata.readers import formats
from pytest_clinicaldata.readers.archives import unpacked
from pytest_clinicaldata.readers.odm.clinical import Clinical
from pytest_clinicaldata.readers.odm.tables import Export, Group, tabulate
from pytest_clinicaldata.readers.table import ReadOptions, Source, Table, Variable, file_state


def read_export(source: Source) -> Export:
    """All the datasets of the file that holds a source."""
    export = _read_once(source.path, source.packed, file_state(source.path))
    if isinstance(export, str):
        raise ReadError(export)
    return export


def read_group(source: Source) -> Group:
    groups = read_export(source).groups
    if source.member is None and len(groups) > 1:
        raise ReadError(f"it holds several datasets ({', '.join(groups)}). Name one of them.")
    name = source.member or next(iter(groups))
    if name not in groups:
        raise ReadError(f"that group has no records.{suggest(name, groups)}")
    return groups[name]


def members(path: Path) -> list[str]:
    return list(read_export(Source("", path)).groups)


def read_header(source: Source, options: ReadOptions) -> tuple[Variable, ...]:
    return read_group(source).table.variables


def read_table(source: Source, options: ReadOptions) -> Table:
    return read_group(source).table


@lru_cache(maxsize=8)
def _read_once(path: Path, packed: str | None, _state: object) -> Export | str:
    """The export, or why it cannot be read: finding that out takes a pass too."""
    file = Clinical()
    try:
        with unpacked(Source("", path, packed=packed)) as plain:
            file.read(plain.path)
            _refuse_sequel(file, plain.path)
        export = tabulate(file)
    except ReadError as error:
        return str(error)
    return export if export.groups else "it has no records. Export it again with its data."


def _refuse_sequel(file: Clinical, path: Path) -> None:
    """A file that continues another holds only a part of the data, unless that has none."""
    prior = file.header.get("PriorFileOID")
    if not prior or file.header.get("FileType") != "Transactional":
        return
    named = re.compile(rb"\sFileOID\s*=\s*[\"']%b[\"']" % re.escape(prior.encode()))
    for other in path.parent.glob("*.[xX][mM][lL]"):
        head = formats.read_head(other) if other.is_file() else b""
        if named.search(formats.text_of(head) or b"") and not formats.has_odm_data(other, head):
            return
    raise ReadError(
        f'it continues the file "{prior}" (its PriorFileOID), so holds only a part of the data. '
        "Export a snapshot, or the whole audit trail in one file."
    )
