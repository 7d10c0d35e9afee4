import textwrap

import pandas as pd
import pytest

from pytest_clinicaldata import ClinicalDataError, Study, assert_no_records
from pytest_clinicaldata.engine.recording import Recorder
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


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    dm = "USUBJID,SEX\n002,F\n001,M\n003,M\n"
    twins = "USUBJID,X,row\n1,5,a\n2,NA,b\n1,5,a\n3,7O,c\n"
    return Study(write_study(tmp_path_factory.mktemp("own"), vs=VS, dm=dm, twins=twins))


def reported(study, expression, **options):
    recorder = Recorder(study, "test_it", "test_s.py", lambda result: result)
    records = eval(expression, {"pd": pd, "study": study, **{name: study[name] for name in study}})
    with recorder.active():
        assert_no_records(records, "Weight {high}", **{"severity": "warning", **options})
    return recorder.results[0]


@pytest.mark.parametrize(
    "frame",
    [
        HEAVY,
        f"{HEAVY}.reset_index(drop=True)",
        f'{HEAVY}.set_index("USUBJID")',
        f'{HEAVY}[["USUBJID", "VSSTRESN"]]',
        f"{HEAVY}.assign(VSDTC=pd.Timestamp(0), POUNDS=573)",
        f'{HEAVY}.merge(dm, on="USUBJID")',
        f'{HEAVY}.merge(dm, on="USUBJID")[["USUBJID", "VSSTRESN", "SEX"]]',
        f'pd.concat([{HEAVY}] * 2, axis="columns")',
        'vs.sort_values("VSSTRESN").query("250 < VSSTRESN < 299")',
    ],
)
def test_findings_point_to_the_source_record(study, frame):
    result = reported(study, frame)
    found = result.findings[["row", "subject", "message"]].to_numpy().tolist()
    assert (result.dataset, found) == ("vs", [[3, "002", "Weight {high}"]])
    assert result.values["VSSTRESN"].tolist() == ["260"]


@pytest.mark.parametrize(
    ("frame", "rows"),
    [
        ("twins[twins.duplicated()]", [3]),
        ("twins[twins.duplicated(keep=False)].reset_index(drop=True)", [1, 3]),
        (f"pd.concat([{HEAVY}, vs[vs.VSSTRESN > 250]])", [2, 3, 3]),
        ('twins.groupby(["USUBJID", "row"], as_index=False).size()[:1]', [0]),
    ],
)
def test_repeated_rows(study, frame, rows):
    found = reported(study, frame).findings
    assert (found["row"].tolist(), found["finding_id"].is_unique) == (rows, True)


@pytest.mark.parametrize(
    ("summary", "values"),
    [
        ('size().rename("N")', {"N": "2"}),
        ("USUBJID.count()", {"USUBJID (again)": "2"}),
        ('agg({"VSSTRESN": ["min", "max"]})', {"VSSTRESN min": "80", "VSSTRESN max": "300"}),
        ("VSTESTCD.unique()", {"VSTESTCD": "WEIGHT, PULSE"}),
    ],
)
def test_rows_that_are_not_records_have_no_record_number(study, summary, values):
    result = reported(study, f'vs.groupby("USUBJID").{summary}.iloc[:1]')
    assert result.findings[["row", "subject"]].to_numpy().tolist() == [[0, "001"]]
    assert result.values.to_dict("records") == [{"USUBJID": "001", **values}]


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
    ("records", "options", "message"),
    [
        ("[]", {}, "takes a pandas frame"),
        ("vs.VSSTRESN > 999", {}, "not mask"),
        ("vs[:0]", {"columns": "VSSTRESM"}, "Did you mean VSSTRESN?"),
        ("vs[:0]", {"severity": "warn"}, "Did you mean warning?"),
    ],
)
def test_misuse_never_passes(study, records, options, message):
    with pytest.raises(ClinicalDataError, match=message):
        reported(study, records, **options)


def test_findings_fail_the_test_and_reach_the_reports(own_test):
    run = own_test(f'assert_no_records({HEAVY}, columns="vsstresn")')
    assert (run.exit_code, run.rows("test_it", "vs")) == (1, [3])
