"""The losses in a recording of release 1.0, which has findings and no inventory."""

import re

import pandas as pd

from pytest_clinicaldata.study.inventory import Holding, Inventory, Subject, Variable

_SEEN = "an earlier transfer"
_VARIABLE = re.compile(r"Variable=(.*?); Label=(.*)", re.DOTALL)
_RECORDS = re.compile(r"Earlier records=(\d+)")


def reported_losses(findings: pd.DataFrame) -> Inventory:
    """From the findings of TC001 and TC002."""
    datasets: dict[str, Holding] = {}
    rows = findings[["check", "dataset", "subject", "values"]].itertuples(index=False)
    for check, name, subject, values in rows:
        held = datasets.setdefault(name, Holding())
        if check == "TC002":
            records = _RECORDS.search(values)
            held.subjects[subject] = Subject(int(records[1]) if records else 0, _SEEN)
        elif variable := _VARIABLE.match(values):
            held.variables[variable[1]] = Variable(variable[2], seen=_SEEN)
        else:
            held.seen = _SEEN
    return Inventory(datasets=datasets)
