import pytest

from tests.studies import write_study

TOML = """
[study]
datasets = ["dm", "vs"]
builtin_checks = false
"""
CONFTEST = '''
from pytest_clinicaldata import check, flag

@check("PR001", "VS", needs="VSSTRESN")
def heavy(vs, *, limit: float = 250):
    """A weight is too high."""
    return flag(vs, vs["VSSTRESN"].numbers > limit, "{VSSTRESN} kg?", about=["VSSTRESN"])

@check("PR002", "DM", needs="AGE", severity="warning")
def old(dm):
    """A subject is very old."""
    return flag(dm, dm["AGE"].numbers > 100, "{AGE} years?", about=["AGE"])
'''
OWN_TEST = """
from pytest_clinicaldata import assert_no_records

def test_adults(study):
    dm = study["dm"]
    assert_no_records(dm[dm.AGE < 18], "Under 18")
"""


@pytest.fixture
def small(pytester):
    """Writes a study with two checks and one test, which is ready to lock unless changed."""

    def write(toml="", files=None, name="small", weight=70, age=50):
        return write_study(
            pytester.path / name,
            TOML + toml,
            {"conftest.py": CONFTEST, "test_own.py": OWN_TEST} | (files or {}),
            dm=f"USUBJID,AGE\n01,{age}\n02,60\n",
            vs=f"USUBJID,VSTESTCD,VSSTRESN\n01,WEIGHT,80\n02,WEIGHT,{weight}\n",
        )

    return write
