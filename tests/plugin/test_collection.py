import sys

import pytest

from tests.studies import write_study

IDS = [
    "small/study.toml::PR002_old[dm]",
    "small/study.toml::PR001_heavy[vs]",
    "small/test_own.py::test_adults",
]


def collected(run):
    return [line for line in run.process.outlines if "::" in line]


def test_only_the_study_is_collected(small, check_study, pytester):
    write_study(pytester.path / "tests", files={"conftest.py": "1 / 0", "test_a.py": "1 / 0"})
    run = check_study(small(), "--collect-only", "-q")
    assert collected(run) == IDS
    assert not run.out.exists()


@pytest.mark.parametrize(
    ("options", "passed"),
    [(["-k", "PR001"], 1), (["-m", "vs"], 1), (["-m", "DM and warning"], 1), (["-m", "error"], 1)],
)
def test_selections(small, check_study, options, passed):
    check_study(small(), "--strict-markers", *options).process.assert_outcomes(passed=passed)


def test_last_failed_reruns_the_failed_checks(small, check_study):
    study = small(weight=300, age=17)
    check_study(study).process.assert_outcomes(failed=2, passed=1)
    check_study(study, "--lf").process.assert_outcomes(failed=2)


@pytest.mark.parametrize("configured", [True, False])
def test_ids_of_a_study_elsewhere_can_be_rerun(check_study, tmp_path, configured):
    study = write_study(tmp_path / "far", ae="USUBJID,AETERM,AESEV\n1,Rash,\n")
    write_study(study, "" if configured else None)
    before = sorted(study.iterdir())
    listed = next(i for i in collected(check_study(study, "--collect-only", "-q")) if "AE002" in i)
    printed = next(line for line in check_study(study).process.outlines if "::AE002" in line)
    for nodeid in (listed, printed.split()[1]):
        check_study(study, nodeid).process.assert_outcomes(failed=1)
    assert sorted(study.iterdir()) == before


def test_a_value_after_a_space_is_not_taken_for_the_rootdir(pytester, small, tmp_path):
    study = small().rename(tmp_path / "small")
    pytester.runpytest("--study", str(study)).assert_outcomes(passed=3)
    assert not (study / ".pytest_cache").exists()
    assert (pytester.path / ".pytest_cache").exists()


def test_a_path_may_have_brackets(small, check_study, pytester):
    pytester.makepyfile(test_other="1 / 0")
    assert check_study(small(name="Study [final]"), "--study-lock").exit_code == 0


def test_a_study_is_found_by_name_from_its_own_folder(pytester, small, monkeypatch):
    monkeypatch.chdir(small())
    pytester.runpytest("--study=small").assert_outcomes(passed=3)


def test_a_studys_data_folder_says_that_the_configuration_is_not_used(pytester, check_study):
    study = write_study(pytester.path / "s", "", {"data/dm.csv": "USUBJID\n1\n"})
    assert "inside the study s," in check_study(study / "data").summary["notices"][0]


def test_a_study_is_found_by_name(pytester, small):
    small(name="studies/one")
    small(name="trials/two")
    pytester.runpytest("--study=one").assert_outcomes(passed=3)
    pytester.makeini("[pytest]\nstudy_paths = trials")
    pytester.runpytest("--study=two").assert_outcomes(passed=3)
    assert (pytester.path / "clinicaldata-reports" / ".gitignore").read_text().endswith("*\n")


def test_the_studys_conftest_gives_options_and_autouse_fixtures(small, check_study):
    study = small()
    with (study / "conftest.py").open("a") as file:
        file.write(
            "import pytest\n"
            "def pytest_addoption(parser): parser.addoption('--site')\n"
            "@pytest.fixture(autouse=True)\n"
            "def noted(request): print('site', request.config.option.site)\n"
        )
    assert check_study(study, "--site", "701", "-s").output.count("site 701") == 3


def test_the_last_transfer_in_natural_order_is_the_default(pytester, check_study):
    files = {f"t{n}/dm.csv": "USUBJID\n1\n" for n in (9, 10)}
    study = write_study(pytester.path / "s", files=files)
    assert check_study(study).summary["transfer"] == "t10"
    assert check_study(study, "--study-transfer=t9").summary["transfer"] == "t9"


@pytest.mark.parametrize(
    ("toml", "options", "message"),
    [
        ("[protocl]", [], 'unknown key "protocl". Did you mean protocol?'),
        ("[protocol]\nmax_treatment_days = 'many'", [], "protocol.max_treatment_days: should be"),
        ("[checks.PR01]", [], "checks.PR01: there is no such check. Did you mean PR001?"),
        ("[checks.PR001]\nlimt = 3", [], 'unknown key "limt". Did you mean limit?'),
        ("[checks.PR001]\nlimit = 'x'", [], "checks.PR001.limit: should be a valid number"),
        ("[checks.PR001]\nseverity = 'warn'", [], "Did you mean warning?"),
        ("data = 'nowhere'", [], "study.data: there is no folder nowhere"),
        ("id = '../up'", [], "study.id"),
        ("x = \n", [], "line 4"),
        ("", ["--study-transfer=curent"], "Did you mean current?"),
        ("", ["--study=smal"], "Did you mean small?"),
        ("", ["--study-report=xls"], "Did you mean xlsx?"),
        ("", ["--study-out=small"], "Give the reports their own folder"),
        ("", ["--study-record", "-k", "x"], "stores full runs only"),
    ],
)
def test_a_mistake_is_a_usage_error(small, check_study, toml, options, message):
    run = check_study(small(toml), *options)
    assert run.exit_code == 4
    assert message in run.output
    assert "Traceback" not in run.output


def test_a_tuned_check_in_a_broken_module_names_the_module(small, check_study):
    run = check_study(small("[checks.PR009]", {"test_more.py": "import nowhere"}))
    assert (run.exit_code, "test_more.py cannot be imported" in run.output) == (4, True)


def test_a_folder_without_datasets_is_a_usage_error(pytester, check_study):
    run = check_study(pytester.mkdir("empty"))
    assert (run.exit_code, "holds no datasets" in run.output) == (4, True)


def test_an_empty_dated_transfer_does_not_fall_back_to_an_older_one(pytester, check_study):
    study = write_study(pytester.path / "s", files={"2024-01-01/dm.csv": "USUBJID\n1\n"})
    (study / "2024-02-01").mkdir()
    assert check_study(study).exit_code == 4


def test_without_a_study_nothing_heavy_is_imported(pytester):
    pytester.makepyfile(
        """
        import sys
        def test_light():
            assert not {"pandas", "numpy", "pydantic", "pyarrow"} & set(sys.modules)
        """
    )
    run = pytester.run(sys.executable, "-m", "pytest", "-p", "no:hypothesispytest")
    run.assert_outcomes(passed=1)
    assert not (pytester.path / "clinicaldata-reports").exists()


def test_a_studys_test_says_how_to_run_it(small, pytester):
    pytester.runpytest(small()).stdout.fnmatch_lines(["*Run: pytest --study=small*"])
