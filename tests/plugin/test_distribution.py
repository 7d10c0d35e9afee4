import re
import socket
import subprocess
import sys
from pathlib import Path

import execnet
import pytest

from tests.studies import ROOT, Checked

STUDIES = ("proto1", "proto2")
SAME = ("verdict", "reasons", "checks", "metrics", "datasets", "findings")


@pytest.fixture
def socket_worker(pytester):
    """The address of an execnet server on loopback, which stands for another machine."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    script = Path(execnet.__file__).parent / "script" / "socketserver.py"
    command = [sys.executable, "-u", script, address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as server:
        server.stdout.readline()
        yield address
        server.kill()


def assert_alike(one, other):
    assert other.findings == one.findings
    assert [other.summary[key] for key in SAME] == [one.summary[key] for key in SAME]


def test_workers_give_the_results_of_a_serial_run(check_study, socket_worker):
    first, second = (ROOT / "example_study" / name for name in STUDIES)
    options = (f"--study={second}", "--study-lock", "-v")
    serial = check_study(first, *options, out="serial")
    local_and_remote = ("--dist=load", "--tx=popen", f"--tx=socket={socket_worker}")
    shared = check_study(first, *options, *local_and_remote, subprocess=True)
    assert shared.exit_code == serial.exit_code == 1
    for study in STUDIES:
        assert_alike(*(Checked(run.process, run.out / study) for run in (serial, shared)))
    placed = set(re.findall(r"\[(gw\d)\].* \S*(proto\d)/", shared.output))
    assert len(placed) == len({worker for worker, _ in placed}) == len(STUDIES)


def test_a_datasets_checks_stay_on_one_worker(check_study):
    study = ROOT / "example_study" / "proto1"
    shared = check_study(study, "--study-lock", "-n2", "-v", subprocess=True)
    tests = re.findall(r"\[(gw\d)\].*study\.toml::(\w+)\[(\w+)\]", shared.output)
    reads_all = ("GE010", "GE022", "SV005", "TC004")
    placed = {(worker, "*" if test.startswith(reads_all) else name) for worker, test, name in tests}
    assert len(placed) == len({dataset for _, dataset in placed})
    assert len({worker for worker, _ in placed}) == 2
    assert_alike(check_study(study, "--study-lock", out="serial"), shared)


def test_studies_with_the_same_test_file_keep_their_own_reports(small, check_study):
    one, two = small(name="one", age=17), small(name="two", weight=321)
    run = check_study(one, f"--study={two}")
    run.process.assert_outcomes(failed=2, passed=4)
    assert [f["check"] for f in Checked(run.process, run.out / "one").findings] == ["test_adults"]
    for report in ("junit.xml", "report.html"):
        assert "321 kg" in (run.out / "two" / report).read_text(encoding="utf-8")
        assert "321 kg" not in (run.out / "one" / report).read_text(encoding="utf-8")


@pytest.mark.parametrize("mode", ["prepend", "importlib"])
@pytest.mark.parametrize("package", [{}, {"__init__.py": ""}], ids=["folder", "package"])
def test_each_study_imports_its_own_modules(small, check_study, mode, package):
    test = "from limits import LIMIT\ndef test_limit(): assert LIMIT == 1\n"
    one, two = (
        small(f"id = 's{n}'", {"limits.py": f"LIMIT = {n}", "test_a.py": test} | package, f"{n}/s")
        for n in (1, 2)
    )
    run = check_study(one, f"--study={two}", f"--import-mode={mode}")
    outcomes = [Checked(run.process, run.out / s).outcome("test_limit") for s in ("s1", "s2")]
    assert outcomes == ["passed", "failed"]
