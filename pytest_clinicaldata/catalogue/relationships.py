"""Qualifiers, comments and related records, which point to records in other datasets."""

from collections.abc import Iterator

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.rules.keys import absent_from
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.records import has_any
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset

_POINTER = ("RDOMAIN", "IDVAR", "IDVARVAL")


def _points_elsewhere(study: Study, name: str) -> bool:
    domain = study.domain_of(name)
    return domain.startswith(("SUPP", "RELREC")) or domain == "CO" or study.has(name, "QNAM|RELID")


def _parent_names(data: Dataset, study: Study, domain: str) -> list[str]:
    """The datasets that a reference to a domain can mean. SUPPLBCH qualifies LBCH alone."""
    names = study.names_in(f"AP{domain}") if "APID" in data and "USUBJID" not in data else []
    names = names or study.names_in(domain) or study.names_like(domain)
    part = data.name.lower().removeprefix("supp").removeprefix("sq")
    return [part] if part in names and part != domain.lower() else names


@check(
    "GE018", needs="RDOMAIN", applies=_points_elsewhere, may_be_blank="RDOMAIN", owner="programmer"
)
def no_parent_record(data: Dataset, study: Study) -> Iterator[Findings]:
    """A supplemental qualifier, comment or related record points to a record that does not exist.

    The parent is the record of the domain RDOMAIN that has the same subject, and the value
    IDVARVAL in the variable IDVAR. Without IDVAR, any record of the subject will do. A relationship
    between whole datasets needs only the domain and the variable, and a general comment nothing.
    The qualifiers of one part of a split domain belong to that part. What has no parent is lost in
    the merge, and often shows that the parent was deleted or renumbered.
    """
    domains, variables = data["RDOMAIN"].words, data.get("IDVAR").words
    target = arrays.groups(domains, variables)
    no_domain, no_variable, no_record = np.zeros((3, len(data)), dtype=bool)
    for number, first in enumerate(arrays.first_of_each(target)):
        domain, variable = (t[first] if t.codes[first] >= 0 else "" for t in (domains, variables))
        names = _parent_names(data, study, domain) if domain else []
        parents = [study.dataset(n) for n in names if not variable or study.has(n, variable)]
        among = target == number
        if parents:
            no_record[among] = _orphans(data.take(among), parents, variable)
        elif domain or data.domain != "CO":
            (no_variable if names else no_domain)[among] = True

    by_variable = data.get("IDVAR").present
    for mask, message in (
        (no_domain, "The record points to the domain {RDOMAIN}, which the study does not have."),
        (no_variable, "The record points to {IDVAR}, which {RDOMAIN} does not have."),
        (no_record & ~by_variable, "The subject has no {RDOMAIN} record."),
        (no_record & by_variable, "The subject has no {RDOMAIN} record with {IDVAR} {Value}."),
    ):
        yield flag(
            data,
            mask,
            f"{message} Please correct or remove the reference.",
            about=[*_POINTER, "RELID"],
            context={"Value": data.get("IDVARVAL")} if "{Value}" in message else {},
        )


def _orphans(children: Dataset, parents: list[Dataset], variable: str) -> Mask:
    owners = ["USUBJID", *children.existing("POOLID", "APID")]
    value = children.get("IDVARVAL")
    orphan = np.ones(len(children), dtype=bool)
    for parent in parents:
        key = [children.get(name).key for name in owners]
        parent_key = [parent.get(name).key for name in owners]
        if variable:
            # IDVARVAL is always text, so "3.0" must find the sequence number 3.
            key.append(Column(value.name, value.text, parent[variable].kind).key)
            parent_key.append(parent[variable].key)
        orphan &= absent_from(key, parent_key)
    if variable:
        orphan |= value.missing
    whole_dataset = value.missing & ~has_any(children, *owners)
    needs_no_record = children.domain in ("RELREC", "CO") or "RELID" in children
    return orphan & ~whole_dataset if needs_no_record else orphan
