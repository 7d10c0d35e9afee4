import pandera.pandas as pa

from pytest_clinicaldata import (
    CannotRunError,
    Listing,
    Note,
    check,
    flag,
    flag_table,
    schema_checks,
)


@check("ST001", "DM", needs="AGE", severity="warning")
def old_subject(dm, study, *, limit: int = 100):
    """A subject is old."""
    if not study.domain("AE", "AETERM"):
        raise CannotRunError("There are no events.")
    yield flag(dm, dm["AGE"].numbers > limit, "Is {AGE} right?", about=["AGE"], show=["SEX"])
    yield flag_table(dm.frame()[:0], "Nothing.", about=["AGE"])
    yield Listing(dm.frame(["AGE"]))
    yield Note("Ages as delivered.")


def pytest_clinicaldata_checks(study):
    schema = pa.DataFrameSchema({"AGE": pa.Column(int, pa.Check.ge(30))}, name="ST")
    return [schema_checks(schema, domain="DM")]


def pytest_clinicaldata_map(study, dataset, frame):
    return frame.assign(COUNTRY="CHE") if dataset == "dm" else None
