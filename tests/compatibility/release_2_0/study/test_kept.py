import pandera.pandas as pa

from pytest_clinicaldata import Note, check, flag, schema_checks, schemas

OLDER = schemas.DM.update_column("AGE", checks=[pa.Check.ge(55)]).remove_columns(["AGEU"])
checks = schema_checks(OLDER, domain="DM", replace=True, reason="Ages are in years.")


@check(
    "ST001", "AE", needs="AESEV AEREL", judges_blank="AESEV", may_be_blank="AEREL", owner="coder"
)
def ungraded(ae):
    """An event that is not serious has no severity."""
    yield Note(among=ae["AESER"].among("N"))
    yield flag(ae, ae["AESEV"].missing, "No severity.", about=["AESEV"])


def test_draft():
    raise AssertionError("It is switched off.")
