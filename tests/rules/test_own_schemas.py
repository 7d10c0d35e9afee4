"""A study's own Pandera schemas and declared checks, from outside."""

from tests.studies import write_study

DM = "USUBJID,AGE,SEX,LOW,HIGH,NONE,A,B\n1,30,F,1,2,,,\n2,abc, ,3,2,,,\n3,17,X,,2,,x,y\n"
CONFTEST = """
    import pandera.pandas as pa
    from pytest_clinicaldata import check, flag, schema_checks

    def crashes(values):
        raise ZeroDivisionError("by design")

    SCHEMA = pa.DataFrameSchema(
        {
            "AGE": pa.Column(int, pa.Check.ge(18)),
            "SEX": pa.Column(str, [pa.Check.isin(["F", "M"]), pa.Check(crashes)]),
            "LOW": pa.Column(
                float, pa.Check(lambda low: low[low > 1] < 3, name="filtered"), nullable=True
            ),
            "HIGH": pa.Column(float, pa.Check(lambda high: high.sum() < 5, name="total")),
            "NONE": pa.Column(str, pa.Check.str_length(1, 2), nullable=True),
            "GONE": pa.Column(str),
        },
        checks=[
            pa.Check(lambda dm: ~(dm.LOW > dm.HIGH), name="ordered"),
            pa.Check(lambda dm: ~(dm.sort_values("AGE").LOW > 2), name="resorted"),
        ],
        unique=["A", "B"],
        name="S",
    )
    checks = schema_checks(SCHEMA, dataset="dm")
    absent = schema_checks(pa.DataFrameSchema(unique=["USUBJID", "GONE"]), dataset="dm", code="K")

    class Model(pa.DataFrameModel):
        HIGH: int = pa.Field(le=1, raise_warning=True)

    modelled = schema_checks(Model, domain="DM", code="M")

    @check("FORGETS", "DM")
    def forgets_to_return(dm):
        flag(dm, dm["SEX"].missing, "Missing.")
"""


def test_no_pitfall_of_pandera_gives_a_false_pass(check_study, tmp_path, monkeypatch):
    monkeypatch.setenv("PANDERA_VALIDATION_ENABLED", "False")
    monkeypatch.setenv("PANDERA_VALIDATION_DEPTH", "SCHEMA_ONLY")
    toml = "[study]\nbuiltin_checks = false\n"
    checked = check_study(
        write_study(tmp_path, toml, {"conftest.py": CONFTEST}, dm=DM), subprocess=True
    )
    assert {each["check"]: checked.rows(each["check"]) for each in checked.findings} == {
        "S_AGE_type": [2],
        "S_AGE_greater_than_or_equal_to": [3],
        "S_SEX_required": [2],
        "S_SEX_isin": [3],
        "S_LOW_filtered": [2],
        "S_HIGH_total": [0],
        "S_GONE_present": [0],
        "S_ordered": [2],
        "S_resorted": [2],
        "S_unique": [1, 2],
        "M_HIGH_less_than_or_equal_to": [1, 2, 3],
    }
    errors = {each["check"] for each in checked.summary["checks"] if each["outcome"] == "error"}
    assert errors == {"S_SEX_crashes", "K_unique", "FORGETS"}
    assert checked.outcome("M_HIGH_less_than_or_equal_to") == "warning"
    assert checked.outcome("S_NONE_str_length") == "passed"
