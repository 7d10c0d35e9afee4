import textwrap

import pytest

from tests.studies import write_study

VS = """
USUBJID,VSSEQ,VSTESTCD,VSSTRESN,VSDTC
001,1,WEIGHT,80,2024-01-02
001,2,PULSE,300,2024-01-02
002,1,WEIGHT,260,2024-01-03
003,1,WEIGHT,NA,2024-01-04
"""
HEAVY = 'vs[(vs.VSTESTCD == "WEIGHT") & (vs.VSSTRESN > 250)]'


@pytest.fixture
def own_test(pytester, check_study):
    def run(body):
        code = (
            "import pandas as pd\nfrom pytest_clinicaldata import assert_no_records\n"
            f"def test_it(study):\n    vs = study['vs']\n{textwrap.indent(body, '    ')}\n"
            "def test_untouched(study):\n    assert study['vs'].VSSTRESN.max() == 300\n"
        )
        toml = "[study]\nbuiltin_checks = false"
        dm = "USUBJID,SEX\n002,F\n001,M\n003,M\n"
        study = write_study(pytester.path / "s", toml, {"test_s.py": code}, vs=VS, dm=dm)
        return check_study(study)

    return run


@pytest.mark.parametrize(
    "frame",
    [
        HEAVY,
        f"{HEAVY}.reset_index(drop=True)",
        f'{HEAVY}[["USUBJID", "VSSTRESN"]]',
        f"{HEAVY}.assign(VSDTC=pd.Timestamp(0), POUNDS=573)",
        f'{HEAVY}.merge(study["dm"], on="USUBJID")',
        'vs.sort_values("VSSTRESN").query("250 < VSSTRESN < 299")',
    ],
)
def test_findings_point_to_the_source_record(own_test, frame):
    run = own_test(f'assert_no_records({frame}, "Weight {{high}}")')
    (finding,) = run.findings
    shown = [finding[name] for name in ("check", "dataset", "row", "subject", "message")]
    assert shown == ["test_it", "vs", "3", "002", "Weight {high}"]
    assert "VSSTRESN=260" in finding["values"]
    assert run.exit_code == 1


def test_rows_that_are_not_records_have_no_record_number(own_test):
    run = own_test('n = vs.groupby("USUBJID").size()\nassert_no_records(n[n > 1].rename("N"))')
    assert [(f["row"], f["subject"], f["values"]) for f in run.findings] == [
        ("", "001", "USUBJID=001; N=2")
    ]


def test_a_clean_assertion_counts_the_records(own_test):
    run = own_test('assert_no_records(vs[vs.VSTESTCD.str.startswith("X")])')
    (result,) = (each for each in run.summary["checks"] if each["check"] == "test_it")
    assert (run.exit_code, result["outcome"], result["records"]) == (0, "passed", 4)


def test_a_warning_lets_the_test_go_on(own_test):
    run = own_test(f'assert_no_records({HEAVY}, severity="warning")\nassert_no_records(vs[:0])')
    assert (run.exit_code, run.outcome("test_it"), run.outcome("test_it#2")) == (
        0,
        "warning",
        "passed",
    )


def test_one_test_cannot_change_what_another_sees(own_test):
    own_test('vs.loc[:, "VSSTRESN"] = 0').process.assert_outcomes(passed=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("assert_no_records([])", "takes a pandas frame"),
        ('assert_no_records(vs[:0], columns="VSSTRESM")', "Did you mean VSSTRESN?"),
        ('assert_no_records(vs[:0], severity="warn")', "Did you mean warning?"),
    ],
)
def test_misuse_never_passes(own_test, call, message):
    run = own_test(call)
    assert (run.exit_code, run.outcome("test_it"), message in run.output) == (1, "error", True)
