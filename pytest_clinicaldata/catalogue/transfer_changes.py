"""Checks of a transfer against the one before it. Without an earlier transfer there are none."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field, TypeAdapter, ValidationError

from pytest_clinicaldata.compare import pairings, profiles, structure
from pytest_clinicaldata.compare import transfer_pair as transfers
from pytest_clinicaldata.compare.deliveries import transfer_name
from pytest_clinicaldata.compare.transfer_pair import (
    Versions,
    all_names,
    common_names,
    common_with,
    delivered_names,
    versions,
)
from pytest_clinicaldata.config.section import Names
from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.errors import ReadError, RuleError
from pytest_clinicaldata.model import CannotRunError, Listing, Note, Output, check, flag_table
from pytest_clinicaldata.model.declaration import Part
from pytest_clinicaldata.study import Study

Groups = tuple[Annotated[tuple[str, ...], Field(min_length=2)], ...]


def _with_groups(study: Study) -> list[str]:
    """Placing a check comes before its parameters are validated, so any slip is passed over."""
    tables = (each for code, each in study.config.checks.items() if code.upper() == "TC006")
    stated: Groups = ()
    with suppress(ValidationError):
        for table in tables:
            stated = TypeAdapter(Groups).validate_python(table.parameters.get("groups", ()))
    names = common_with(lambda _study, _name, own: bool(pairings.groups_in(own, stated)))(study)
    # If there is none, one test must still say that the study's groups are nowhere.
    return names or (common_names(study)[:1] if stated else [])


def _refuse_unknown(groups: Groups, study: Study) -> None:
    for group in groups:
        with suppress(ReadError):
            if not any(
                each.has(name, *group)
                for each in (study, transfers.earlier_transfer(study))
                for name in delivered_names(each)
            ):
                raise RuleError(f"no dataset has all of {', '.join(group)}. Correct groups.")


def _has_key(study: Study, name: str, variables: frozenset[str]) -> bool:
    key = structure.key_of(study.entry(name).settings.keys, study.domain_of(name), variables)
    return bool(key) and variables.issuperset(key)


def _against(study: Study, records: int, remark: str = "") -> Note:
    earlier = transfer_name(transfers.earlier_transfer(study))
    return Note(f"Compared with transfer {earlier}. {remark}".strip(), records)


def _compared(study: Study, both: Versions) -> Note:
    remark = f"{FILE_NAME} does not fit both, so no filter was applied."
    return _against(study, len(both.new), "" if both.fully_mapped else remark)


@check("TC003", targets=common_names, owner="data manager")
def changed_type(name: str, study: Study) -> Iterator[Part]:
    """A variable has changed its type.

    Programs that read it will fail, or will sort and compare it differently. In files that state
    no types, such as CSV, the type has changed only if text has replaced the numbers or the
    reverse. Stray values, empty variables and a new file format are no such change.
    """
    both = versions(name, study)
    yield _compared(study, both)
    yield flag_table(
        structure.type_changes(both),
        "The type of {Variable} was {Earlier} and is now {Now}.",
        about=["Variable"],
        against=["Earlier", "Now"],
    )


@check("TC004", reads_all=True, severity="warning", targets=all_names, owner="data manager")
def record_count(
    name: str,
    study: Study,
    *,
    max_drop_percent: Annotated[float, Field(ge=0)] = 0,
    max_growth: Annotated[float, Field(ge=1)] = 1.5,
    min_added: int = 10,
) -> Iterator[Part]:
    """The number of records has dropped, or has grown out of proportion.

    A drop may be a partial export, and a leap may be records loaded twice. Growth is out of
    proportion if it adds min_added records or more, and is over max_growth times the median growth
    of the other datasets. The counts are listed in any case, also for added and lost datasets.
    A domain's loss of more than a tenth, and more than five records, shuts the lock gate.
    """
    old, new = transfers.record_counts(name, study)
    earlier, now = np.array([old, new], dtype=float)
    counts = {"Earlier": earlier, "Now": now, "Change": now - earlier}
    counts["Change %"] = np.round(100 * counts["Change"] / (old or np.nan), 1)
    status = "added" if old is None else "gone" if new is None else ""
    yield _against(study, new or 0)
    yield Listing(pd.DataFrame([{**counts, "Status": status}]))
    if not old or new is None:
        return
    if 100 * (old - new) > max_drop_percent * old:
        trend = "dropped"
    elif new - old >= min_added and new / old > max_growth * transfers.usual_growth(name, study):
        trend = "grown out of proportion"
    else:
        return
    yield flag_table(
        pd.DataFrame([{**counts, "Trend": trend}]),
        "The number of records has {Trend}, from {Earlier} to {Now}.",
        about=["Trend"],
        against=["Earlier", "Now"],
    )


@check("TC005", severity="warning", targets=common_names, owner="data manager")
def changed_variable(name: str, study: Study) -> Iterator[Part]:
    """A variable has a new length, label or format, or has lost all its values.

    A shorter length may cut values off, and a new label may mean a new question. Variables that
    were added, and those that are still entirely missing, are listed.
    """
    both = versions(name, study)
    empty = structure.empty_variables(both)
    yield _compared(study, both)
    yield flag_table(
        structure.description_changes(both),
        'The {Attribute} of {Variable} was "{Earlier}" and is now "{Now}".',
        about=["Variable", "Attribute"],
        against=["Earlier", "Now"],
    )
    if emptied := [(each.name, had, "values", 0) for each, had in empty if had]:
        yield flag_table(
            pd.DataFrame(emptied, columns=["Variable", "Earlier", "Attribute", "Now"]),
            "{Variable} had values in the earlier transfer and is now entirely missing.",
            about=["Variable", "Attribute"],
        )
    added = [each for name, each in both.new.variables.items() if name not in both.old.variables]
    listed = [(each.name, each.label, "added") for each in added]
    listed += ((each.name, each.label, "still entirely missing") for each, had in empty if not had)
    if listed:
        yield Listing(pd.DataFrame(listed, columns=["Variable", "Label", "Status"]))


@check("TC006", severity="warning", targets=_with_groups, owner="data manager")
def changed_pairing(name: str, study: Study, *, groups: Groups = ()) -> Iterator[Part]:
    """A visit, an arm, a test code or a test now goes with another number, name or unit.

    Results are then summarised under the wrong visit or test, or pooled across units. New visits,
    new tests and unscheduled visits are not findings. Each of groups is a further list of
    variables whose values go together. All earlier and present combinations are listed.
    """
    _refuse_unknown(groups, study)
    both = versions(name, study)
    changes, counts = pairings.compare_groups(both, pairings.groups_in(both.names, groups))
    yield _compared(study, both)
    yield Listing(counts)
    yield flag_table(
        changes,
        "{Variable} {Value} went with {Paired with} {Earlier}, and now occurs with {Now}.",
        about=["Variable", "Value", "Paired with", "Now"],
    )


@check("TC007", severity="warning", targets=common_with(_has_key), owner="data manager")
def key_no_longer_unique(name: str, study: Study) -> Output:
    """Values of the key are repeated that were not repeated before.

    Merges on the key will multiply records. The key is the dataset's declared keys, else the
    subject in DM, else the subject and --SEQ.
    """
    both = versions(name, study)
    key = structure.key_of(both.new.keys, both.new.domain, both.names)
    if not key or not both.names.issuperset(key):
        raise CannotRunError("The two transfers have no key in common.")
    found = flag_table(
        structure.newly_repeated(both, key),
        "The key {Key} is no longer unique. Newly repeated: {Repeated values}, such as {Examples}.",
        about=["Key"],
        against=["Repeated values"],
    )
    return [_compared(study, both), found]


@check("TC008", severity="info", targets=all_names)
def frequencies(
    name: str, study: Study, *, max_values: Annotated[int, Field(ge=1)] = 20, datasets: Names = ()
) -> Output:
    """Earlier and present frequencies of the categorical variables.

    A value seen on one side only often shows a changed code list. A variable is categorical if it
    has at most max_values values in either transfer. Added and lost datasets and variables are
    taken in. Names or patterns in datasets limit the listing to those.
    """
    return _profile(name, study, datasets, lambda both: profiles.frequencies(both, max_values))


@check("TC009", severity="info", targets=all_names)
def statistics(name: str, study: Study, *, datasets: Names = ()) -> Output:
    """Earlier and present statistics of the numeric variables.

    A shift in the mean or the range shows a changed unit or a new code for a missing value. Results
    are summarised by test. Added and lost datasets and variables are taken in. Names or patterns
    in datasets limit the listing to those.
    """
    return _profile(name, study, datasets, profiles.statistics)


def _profile(
    name: str, study: Study, datasets: Names, table: Callable[[Versions], pd.DataFrame]
) -> Output:
    if name not in transfers.chosen_names(datasets, study):
        return Note(f"Values are compared only for {', '.join(datasets)}.", records=0)
    both = transfers.either_version(name, study)
    return [_compared(study, both), Listing(table(both))]
