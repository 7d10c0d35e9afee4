import shutil

import pytest

from pytest_clinicaldata.lock.idle_checks import unnamed_specifications
from pytest_clinicaldata.study import Study
from tests.lock.judging import CLEAN

IMPORTS = "import pandera.pandas as pa\nimport pytest\nfrom pytest_clinicaldata import *\n"
CHECK = "@check('{}', 'DM')\ndef none(dm): return []\n"
SCHEMA = "schema_checks(pa.DataFrameSchema({'AGE': pa.Column(float)}), domain='DM', code='S')\n"
TEST = "def test_more(): pass\n"


def reasons(small, check_study, files, toml=""):
    study = small(toml, {name: IMPORTS + text for name, text in files.items()})
    return " ".join(check_study(study, "--study-lock").summary["reasons"])


def test_each_check_that_never_ran_is_named(small, check_study):
    files = {
        "extra.py": CHECK.format("X1"),
        "old/tests.py": TEST,
        "saved.py": "checks = " + SCHEMA,
        "test_dropped.py": SCHEMA,
        "test_hidden.py": CHECK.format("X2") + CHECK.format("X3"),
        "test_twice.py": "def test_a(): assert False\ndef test_a(): pass\n",
        "test_class.py": "class Checks:\n def test_b(self): pass\n",
        "test_indented.py": "def test_c():\n def test_d(): pass\n",
        "unfinished.py": "@check('X4'\n",
        "namesake.py": "def test_c(): assert False\n",
        "test_misnamed.py": "def check_age(): expect('dm').required('AGE')\n",
        "test_empty.py": "def test_e(study):\n dm = study['dm']\n print(dm[dm.isna()])\n",
    }
    found = reasons(small, check_study, files)
    for expected in (
        "Checks in extra.py never ran: X1 (line 4).",
        "Tests in old/tests.py never ran: test_more.",
        "Checks in saved.py never ran: schema_checks (line 4).",
        "Checks in test_dropped.py never ran",
        "Checks in test_hidden.py never ran: X2 (line 4).",
        "In test_twice.py, a later test hides one of the same name: test_a.",
        "Tests in test_class.py never ran: test_b.",
        "Tests in test_indented.py never ran: test_d.",
        "Tests in namesake.py never ran: test_c.",
        "Tests in test_misnamed.py never ran: check_age.",
        "Tests in test_empty.py assert nothing, so cannot fail: test_e.",
        "unfinished.py holds checks, and is not valid Python.",
    ):
        assert expected in found


def test_what_is_imported_ignored_or_no_check_is_left_alone(small, check_study):
    files = {
        "extra.py": CHECK.format("X1") + TEST + "checks = " + SCHEMA,
        "test_all.py": "from extra import checks, none, test_more\n",
        "names.py": "def test_code(name): return name\nHR = test_code('HR')\n",
        "fixtures.py": "@pytest.fixture\ndef test_names(): return []\n",
        "models.py": "class M(pa.DataFrameModel):\n @pa.check('A')\n def a(cls, s): return s\n",
        "test_sound.py": "def sound(dm): expect(dm).unique()\ndef test_f(study): sound('dm')\n",
        "draft.py": CHECK.format("X2"),
    }
    assert reasons(small, check_study, files, "ignore = ['draft.py']") == ""


def test_other_runs_give_a_notice(small, check_study):
    run = check_study(small(files={"more.py": TEST}))
    assert run.exit_code == 0
    assert "Tests in more.py never ran" in " ".join(run.summary["notices"])


@pytest.mark.parametrize(
    ("setting", "named"),
    [("", 2), ("spec = 'checks.xlsx'", 1), ("spec = 'checks.xlsx'\nignore = ['old']", 0)],
)
def test_a_specification_must_be_named_or_ignored(tmp_path, setting, named):
    study = shutil.copytree(CLEAN.with_name("unnamed_spec"), tmp_path / "s")
    (study / "old").mkdir()
    shutil.copy(study / "checks.xlsx", study / "old" / "v1.xlsx")
    (study / "notes.xlsx").write_text("not a workbook")
    (study / "study.toml").write_text(f"[study]\ndata = 'data'\n{setting}")
    assert len(list(unnamed_specifications(Study(study)))) == named
