"""The tests of a Define-XML as a whole: what is wrong in it, and what no test judges."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from pytest_clinicaldata.model import Check, Findings, Listing, Output, Scope, flag_table
from pytest_clinicaldata.standards.define.definitions import Define, Remark
from pytest_clinicaldata.standards.define.delivery import definitions
from pytest_clinicaldata.standards.define.schemas import unenforced_parts
from pytest_clinicaldata.study import Study

_NEVER_COMPARED = (
    "Labels, the order of variables, display formats, roles, origins, decodes, classes, "
    "structures, comments and documents"
)


def file_checks(define: Define) -> Iterator[Check]:
    yield _of_file("consistent", "The Define-XML must be consistent", lambda _: _flaws(define))
    described = _of_file("datasets", "Every dataset must be described", _undescribed)
    yield replace(described, severity="warning")
    if uses := _dictionaries(define):
        table = pd.DataFrame(uses, columns=["Dataset", "Variable", "Dictionary"])
        title = "External dictionaries, whose terms the Define-XML does not hold"
        yield replace(_of_file("dictionaries", title, lambda _: Listing(table)), severity="info")
    title = "Parts of the Define-XML that no test judges"
    yield replace(_of_file("unenforced", title, lambda _: _unenforced(define)), severity="info")


def _of_file(code: str, title: str, logic: Callable[..., Output]) -> Check:
    return Check(code, "", title, logic, scope=Scope(targets=lambda _: ["define"]))


def _flaws(define: Define) -> Findings:
    return flag_table(
        pd.DataFrame(define.flaws, columns=["Dataset", "Element", "Fault"]),
        "{Fault}, in the definition of {Dataset}. What depends on it is not checked.",
        about=["Dataset", "Element", "Fault"],
    )


def _undescribed(_: str, study: Study) -> Findings:
    described = definitions(study)
    names = [n for n, entry in study.entries.items() if entry.sources and n not in described]
    message = "{Dataset} is in the transfer and not in the Define-XML."
    return flag_table(pd.DataFrame({"Dataset": names}), message, about=["Dataset"])


def _dictionaries(define: Define) -> list[tuple[str, str, str]]:
    uses = (
        (definition.name, name, item.code_list.dictionary)
        for definition in define.datasets
        for name, item in definition.described()
        if item.code_list is not None and item.code_list.dictionary
    )
    return list(dict.fromkeys(uses))


def _unenforced(define: Define) -> Listing:
    of_items = (
        Remark(definition.name, name, part)
        for definition in define.datasets
        for name, item in definition.described()
        for part in unenforced_parts(item)
    )
    places: dict[tuple[str, str], dict[str, None]] = {(_NEVER_COMPARED, ""): {}}
    for remark in (*define.unenforced, *of_items):
        places.setdefault((remark.text, remark.dataset), {})[remark.place] = None
    rows = [(*key, ", ".join(names)) for key, names in sorted(places.items())]
    return Listing(pd.DataFrame(rows, columns=["Part", "Dataset", "Where"]))
