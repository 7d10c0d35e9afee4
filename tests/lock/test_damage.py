"""A clean study, damaged in each way that an accident could, must not be ready.

The suite tries a seeded sample. DAMAGE=all tries every one, which takes some minutes.
"""

import csv
import os
import random
import shutil
from fnmatch import fnmatchcase
from functools import partial

import pytest

from tests.lock.judging import CLEAN, clean_study, judged

SEED, SAMPLE = 12, 3
FIRST, SECOND, THIRD = "2024-06-01", "2024-07-01", "2024-08-01"
QUICK = ("GE000", "GE033", "TC001", "TC002")
ESSENTIAL = {
    "ae": "USUBJID AETERM,AEDECOD AESTDTC AESER",
    "dm": "USUBJID",
    "ds": "USUBJID DSTERM,DSDECOD DSSTDTC",
    "dv": "USUBJID DVTERM",
    "ex": "USUBJID EXTRT EXSTDTC",
    "lb": "USUBJID LBTESTCD,LBTEST LBORRES,LBSTRESC,LBSTRESN LBDTC",
    "sv": "USUBJID VISIT,VISITNUM SVSTDTC",
    "vs": "USUBJID VSTESTCD,VSTEST VSORRES,VSSTRESC,VSSTRESN VSDTC",
}
HARMLESS = {
    "first: * variable *": "Unless it is essential, nothing says that it was ever collected.",
    "first: lose * everywhere": "No trace is left of the subject or the site.",
    "first: lose * in ae|first: lose * in dv": "A subject need not have had an event.",
    "*: blank variable dv *": "DV has one record, and a lone value may rightly have been removed.",
}
"""Patterns of the damages that may leave the study ready, each with its reason."""


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


TABLES = {path.stem: read(path) for path in sorted((CLEAN / "data").glob("*.csv"))}


def rewrite(folder, name, records, without=()):
    with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        names = [each for each in TABLES[name][0] if each not in without]
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(records)


def blank(name, variables, folder):
    rewrite(folder, name, [record | dict.fromkeys(variables, "") for record in TABLES[name]])


def drop(name, variables, folder):
    rewrite(folder, name, TABLES[name], without=variables)


def lose(names, start, folder):
    """A subject's id starts with the site's."""
    for name in names:
        rewrite(folder, name, [r for r in TABLES[name] if not r["USUBJID"].startswith(start)])


def move(name, place, folder, keep=False):
    target = folder / place.format(name)
    target.parent.mkdir(exist_ok=True)
    (shutil.copy if keep else shutil.move)(folder / f"{name}.csv", target)


def damages():
    groups = sorted({part for r in TABLES["dm"] for part in (r["USUBJID"], r["SITEID"])})
    for start in groups:
        yield f"lose {start} everywhere", partial(lose, TABLES, start)
    for name, records in TABLES.items():
        yield f"empty {name}", partial(lose, [name], "")
        yield f"delete {name}", lambda folder, name=name: (folder / f"{name}.csv").unlink()
        yield f"misplace {name}", partial(move, name, "late/{}.csv")
        yield f"misname {name}", partial(move, name, "{}.csv.part")
        yield f"add more {name} in a folder", partial(move, name, "late/{}.csv", keep=True)
        yield f"copy {name}", partial(move, name, "{} (1).csv", keep=True)
        for variable in records[0]:
            yield f"drop variable {name} {variable}", partial(drop, name, [variable])
            if any(record[variable] for record in records):
                yield f"blank variable {name} {variable}", partial(blank, name, [variable])
        for variables in ESSENTIAL[name].split():
            for how in (drop, blank):
                yield f"{how.__name__} {name} {variables}", partial(how, name, variables.split(","))
        for start in groups:
            if any(record["USUBJID"].startswith(start) for record in records):
                yield f"lose {start} in {name}", partial(lose, [name], start)


DAMAGES = dict(damages())


def deliver(study, name):
    return shutil.copytree(CLEAN / "data", study / "data" / name)


def first(study, damage):
    damage(study / "data")


def second(study, damage):
    shutil.rmtree(study / "data")
    deliver(study, FIRST)
    damage(deliver(study, SECOND))


def repeated(study, damage):
    second(study, damage)
    shutil.copytree(study / "data" / SECOND, study / "data" / THIRD)


def overwritten(study, damage):
    judged(study, record=True, only=QUICK)
    damage(study / "data")


def archived(study, damage):
    shutil.rmtree(study / "data")
    deliver(study, FIRST)
    judged(study, record=True, only=QUICK)
    shutil.rmtree(study / "data" / FIRST)
    damage(deliver(study, SECOND))


DELIVERIES = (first, second, repeated, overwritten, archived)


def is_shut(study):
    """A few checks catch most damage, and the others can only add reasons."""
    return any(judged(study, only=codes).verdict.state == "not ready" for codes in (QUICK, ()))


def is_harmless(case):
    return any(fnmatchcase(case, each) for patterns in HARMLESS for each in patterns.split("|"))


def cases():
    chance = random.Random(SEED)
    for delivery in DELIVERIES:
        names = [name for name in DAMAGES if not is_harmless(f"{delivery.__name__}: {name}")]
        for name in names if os.environ.get("DAMAGE") == "all" else chance.sample(names, SAMPLE):
            yield pytest.param(delivery, DAMAGES[name], id=f"{delivery.__name__}: {name}")


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_the_undamaged_study_is_ready(tmp_path, delivery):
    study = clean_study(tmp_path)
    delivery(study, lambda _: None)
    assert judged(study).verdict.reasons == ()


@pytest.mark.parametrize(("delivery", "damage"), list(cases()))
def test_a_damaged_study_is_not(tmp_path, delivery, damage):
    study = clean_study(tmp_path)
    delivery(study, damage)
    assert is_shut(study)
