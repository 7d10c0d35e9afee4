import subprocess
import sys

from pytest_clinicaldata.plugin.private import without_rewriting


def test_nothing_heavy_is_imported_before_the_collector_is_held_off():
    code = "import sys, pytest_clinicaldata.plugin.loading; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "pytest_clinicaldata.plugin.private" in loaded
    assert not loaded & {"numpy", "pandas", "pyarrow", "pandera", "pydantic"}


def test_pytest_gets_its_place_among_the_importers_back():
    before = list(sys.meta_path)
    with without_rewriting():
        assert len(sys.meta_path) < len(before)
    assert sys.meta_path == before
