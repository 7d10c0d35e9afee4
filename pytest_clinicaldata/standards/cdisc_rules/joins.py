"""Match Datasets: giving a rule's rows the variables of related records."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Integers, Mask
from pytest_clinicaldata.readers.table import Kind
from pytest_clinicaldata.standards.cdisc_rules.domains import parts_of
from pytest_clinicaldata.standards.cdisc_rules.rows import (
    Rows,
    Source,
    matches,
    partners,
    records_of,
    shared_groups,
    taken,
)
from pytest_clinicaldata.standards.cdisc_rules.rule_files import Match
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.tables import Column

Piece = tuple[Integers, Rows, Integers]
"""Some rows, the other side, and the position there of each row's partner."""


def join(rows: Rows, match: Match, study: Study) -> Rows:
    """A join with a dataset that the study lacks is passed over."""
    name = match.name.replace("--", rows.domain.code).upper()
    if match.child:
        own = rows.domain.code
        meant = name == own or (name.startswith("SUPP") and own.startswith(("SUPP", "SQ")))
        return _with_parents(rows, study) if meant else rows
    if not parts_of(study, name):
        return rows
    other = records_of(study, name)
    if name == "RELREC":
        return _with_related(rows, other, match.wildcard, study)
    if name.startswith(("SUPP", "SQ")):
        return rows.joined(np.arange(len(rows)), _qualifiers(rows, other))
    keys = [(k, k) if isinstance(k, str) else (k["Left"], k["Right"]) for k in match.keys]
    groups = shared_groups([rows[key] for key, _ in keys], [other[key] for _, key in keys])
    left, right = matches(*groups, keep=match.join_type.lower() == "left")
    fetch = taken(other.get, right)
    return rows.joined(left, lambda variable: fetch(variable.removeprefix(f"{name}.")))


def _values(column: Column, among: Mask) -> Iterator[tuple[str, Mask]]:
    """Each value that some rows have, with its rows. A missing one is empty."""
    codes, values = column.text.codes, [*arrays.distinct(column.text), ""]
    for code in np.unique(codes[among]).tolist():
        yield values[code], among & (codes == code)


def _references(
    pointers: Rows, among: Mask, parent: Rows
) -> Iterator[tuple[Integers, Integers, Integers]]:
    """For each IDVAR: the pointers that have it, their groups, and the parent records' groups."""
    for variable, chosen in _values(pointers["IDVAR"], among):
        at = np.flatnonzero(chosen)
        left, right = [pointers["USUBJID"].take(at)], [parent["USUBJID"]]
        if variable and (target := parent.get(variable)) is not None:
            value = pointers["IDVARVAL"].take(at)
            left.append(Column("", value.values, "number") if target.kind == "number" else value)
            right.append(target)
            if left[0].missing.all():
                left, right = left[1:], right[1:]
        elif variable:
            continue
        yield at, *shared_groups(left, right)


def _pieced(length: int, pieces: list[Piece], spell: str = "") -> Source:
    """Variables of several other domains, each for some of the rows."""

    def get(name: str) -> Column | None:
        wanted = "--" + name.removeprefix(spell) if spell and name.startswith(spell) else name
        columns = ((at, taken(other.get, partner)(wanted)) for at, other, partner in pieces)
        found = [(at, column) for at, column in columns if column is not None]
        if not found:
            return None
        order = np.full(length, -1)
        placed = np.concatenate([at for at, _ in found])
        order[placed] = np.arange(len(placed))
        text = arrays.concatenate(column.key for _, column in found)
        kind: Kind = "number" if all(column.kind == "number" for _, column in found) else "text"
        return Column(name, text.take(order, allow_fill=True), kind)

    return get


def _with_parents(rows: Rows, study: Study) -> Rows:
    """The variables of the record that RDOMAIN, IDVAR and IDVARVAL point to."""
    pieces: list[Piece] = []
    for code, chosen in _values(rows["RDOMAIN"], rows["RDOMAIN"].present):
        if parts_of(study, code):
            parent = records_of(study, code)
            pieces += (
                (at, parent, partners(*groups)) for at, *groups in _references(rows, chosen, parent)
            )
    return rows.joined(np.arange(len(rows)), _pieced(len(rows), pieces))


def _qualifiers(rows: Rows, supp: Rows) -> Source:
    """Each QNAM of a SUPP-- dataset as a variable."""

    def get(name: str) -> Column | None:
        if not (named := supp["QNAM"].among(name)).any():
            return None
        found = np.full(len(rows), -1)
        for at, theirs, own in _references(supp, named, rows):
            partner = partners(own, theirs)
            found = np.where(partner >= 0, at[partner], found)
        return taken(supp.get, found)("QVAL")

    return get


def _with_related(rows: Rows, relrec: Rows, wildcard: str, study: Study) -> Rows:
    """One row for each record that RELREC relates to a record, as RELREC.VARIABLE."""
    own = _relations(rows, relrec, relrec["RDOMAIN"].among(rows.domain.code))
    pieces: list[Piece] = []
    positions = [np.empty(0, dtype=np.intp)]
    for code, chosen in _values(relrec["RDOMAIN"], relrec["RDOMAIN"].present):
        if code != rows.domain.code and parts_of(study, code):
            other = records_of(study, code)
            pairs = own.merge(_relations(other, relrec, chosen), on=["relation", "subject", "link"])
            start = sum(map(len, positions))
            pieces.append((start + np.arange(len(pairs)), other, pairs["at_y"].to_numpy()))
            positions.append(pairs["at_x"].to_numpy())
    at = np.concatenate(positions)
    fetch = _pieced(len(at), pieces, wildcard)

    def get(name: str) -> Column | None:
        if not name.startswith("RELREC."):
            return None
        found = fetch(name.removeprefix("RELREC."))
        return Column(name, arrays.constant(None, len(at))) if found is None else found

    return rows.joined(at, get)


def _relations(rows: Rows, relrec: Rows, among: Mask) -> pd.DataFrame:
    """The records in each relationship. Whole datasets are related by the value of a variable."""
    relation, subjects = relrec["RELID"].key.codes, rows["USUBJID"].text.astype("str")
    nothing = np.empty(0, dtype=np.intp)
    tables = [pd.DataFrame({"relation": nothing, "at": nothing, "link": ""})]
    for at, theirs, own in _references(relrec, among & relrec["IDVARVAL"].present, rows):
        pointer, record = matches(theirs, own)
        tables.append(pd.DataFrame({"relation": relation[at[pointer]], "at": record, "link": ""}))
    for number in np.flatnonzero(among & relrec["IDVARVAL"].missing):
        if (link := rows.get(str(relrec["IDVAR"].text[number]))) is not None:
            at = np.flatnonzero(link.present)
            values = link.key[at].astype("str")
            tables.append(pd.DataFrame({"relation": relation[number], "at": at, "link": values}))
    table = pd.concat(tables, ignore_index=True).astype({"link": "str"})
    return table.assign(subject=subjects[table["at"].to_numpy()])
