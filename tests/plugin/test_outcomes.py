import hashlib
import shutil
from xml.etree import ElementTree

from tests.studies import write_study


def junit_cases(path):
    return {case.get("name"): case for case in ElementTree.parse(path).iter("testcase")}


def test_a_failure_shows_the_count_and_the_records(small, check_study):
    run = check_study(small(weight=300))
    assert run.exit_code == 1
    run.process.stdout.fnmatch_lines(
        ["1 finding (2 records checked): A weight is too high", "*subject*record*", "*02*2*300"]
    )
    assert "Traceback" not in run.output
    (finding,) = run.findings
    assert finding | {"finding_id": ""} == finding | {
        "finding_id": "",
        "check": "PR001",
        "dataset": "vs",
        "row": "2",
        "subject": "02",
        "severity": "error",
        "status": "new",
        "message": "300 kg?",
        "values": "VSSTRESN=300",
    }


def test_junit_has_the_properties_and_the_records(small, check_study):
    cases = junit_cases(check_study(small(weight=300, age=101)).out / "junit.xml")
    failed = cases["PR001_heavy[vs]"]
    assert {p.get("name"): p.get("value") for p in failed.iter("property")} == {
        "study": "small",
        "check": "PR001",
        "dataset": "vs",
        "severity": "error",
        "outcome": "failed",
        "findings": "1",
    }
    assert "300 kg?" in failed.find("failure").text
    assert "101 years?" in cases["PR002_old[dm]"].find("system-out").text
    assert "No records found (2 records checked)" in cases["test_adults"].find("system-out").text


def test_the_users_own_report_paths_win(small, check_study, pytester):
    run = check_study(small(weight=300), "--junitxml=own.xml", "--html=own.html")
    assert sorted(path.name for path in run.out.iterdir()) == ["findings.csv", "summary.json"]
    assert (
        "300 kg?" in junit_cases(pytester.path / "own.xml")["PR001_heavy[vs]"].find("failure").text
    )
    assert "300 kg?" in (pytester.path / "own.html").read_text(encoding="utf-8")


def test_the_summary_fingerprints_the_inputs(small, check_study):
    study = small()
    hashes = check_study(study).summary["sha256"]
    for kind, name in (
        ("inputs", "vs.csv"),
        ("configuration", "study.toml"),
        ("tests", "test_own.py"),
    ):
        assert hashes[kind][name] == hashlib.sha256((study / name).read_bytes()).hexdigest()


def test_a_crash_is_an_error_and_other_checks_go_on(small, check_study):
    code = (
        "from pytest_clinicaldata import check\n"
        "@check('PR003', 'DM')\ndef crashes(dm): 1 / 0\n"
        "@check('PR004', 'DM')\ndef forgets(dm): pass\n"
        "@check('PR005', 'DM')\ndef slips(dm): dm['AEG']\n"
    )
    run = check_study(small(files={"test_more.py": code}))
    run.process.assert_outcomes(passed=3, errors=3)
    assert "ZeroDivisionError: division by zero (test_more.py, line 3)" in run.output
    assert "PR004 gave NoneType" in run.output
    assert "Did you mean AGE?" in run.output
    assert junit_cases(run.out / "junit.xml")["PR003_crashes[dm]"].find("error") is not None


def test_a_cut_off_file_is_an_error_on_its_dataset_alone(pilot, pytester, check_study):
    study = pytester.mkdir("cut")
    shutil.copy(pilot / "dm.xpt", study)
    (study / "ae.xpt").write_bytes((pilot / "ae.xpt").read_bytes()[:100_003])
    run = check_study(study)
    on_ae = {each["outcome"] for each in run.summary["checks"] if each["dataset"] == "ae"}
    assert "error" in on_ae
    assert "passed" not in on_ae
    assert run.outcome("DM001") == "passed"
    assert "ae.xpt" in run.output
    assert "Traceback" not in run.output


def test_checks_that_cannot_run_say_why(pytester, check_study):
    toml = "[checks.AE003]\nenabled = false\nreason = 'No groups'"
    run = check_study(write_study(pytester.path / "s", toml, ae="USUBJID,AETERM\n1,Rash\n"))
    checks = {each["check"]: each for each in run.summary["checks"]}
    assert checks["AE002"]["outcome"] == "skipped"
    assert "AESEV or AETOXGR. Map it under [datasets.ae.columns]" in checks["AE002"]["detail"]
    assert (checks["AE003"]["outcome"], checks["AE003"]["reason"]) == ("disabled", "No groups")
    assert checks["LB001"]["outcome"] == "not applicable"


def test_an_unmapped_export_is_pointed_to_init(pytester, check_study):
    files = {f"{name}_raw.csv": "PATNUM,X\n1,a\n" for name in ("ae", "dm", "ds", "ec")}
    run = check_study(write_study(pytester.path / "s", files=files))
    assert "clinicaldata init" in " ".join(run.summary["notices"])
    assert "Map it under" not in run.output


def test_a_parameter_tunes_a_check(small, check_study):
    assert check_study(small("[checks.pr001]\nlimit = 75")).rows("PR001") == [1]


def test_thirty_failures_stay_readable(pytester, check_study):
    rules = "".join(
        f"[[rules]]\ncode = 'PR{n:03}'\nkind = 'required'\ndataset = 'dm'\ncolumns = ['AGE']\n"
        for n in range(30)
    )
    records = "".join(f"{n},\n" for n in range(500))
    toml = f"[study]\nbuiltin_checks = false\n{rules}"
    run = check_study(write_study(pytester.path / "s", toml, dm=f"USUBJID,AGE\n{records}"))
    run.process.assert_outcomes(failed=30)
    assert len(run.process.outlines) < 30 * 10
    assert len(run.findings) == 30 * 500


def test_data_stays_text(pytester, check_study):
    ae = 'USUBJID,AETERM,AESEV\n=1+1,"<b>\x1b[31m{AESEV}",\n'
    run = check_study(write_study(pytester.path / "s", ae=ae))
    assert next(f for f in run.findings if f["check"] == "AE002")["subject"] == "'=1+1"
    assert "\x1b" not in run.output
    failure = junit_cases(run.out / "junit.xml")["AE002_missing_severity[ae]"].find("failure")
    assert "<b><U+001B>[31m{AESEV}" in failure.text


def test_a_report_that_cannot_be_written_fails_the_run(small, check_study, pytester):
    (pytester.path / "out" / "findings.csv").mkdir(parents=True)
    run = check_study(small(), "--study-lock")
    assert (run.exit_code, run.summary["verdict"]) == (1, "not ready")
    assert "Cannot write" in run.output
