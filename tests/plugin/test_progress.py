import os
import shutil
import subprocess
import sys

import pytest

pty = pytest.importorskip("pty", reason="this system has no pseudo-terminals")


def test_a_large_file_shows_progress_on_a_terminal_only(pilot, pytester, check_study):
    study = pytester.mkdir("s")
    shutil.copy(pilot / "lb.xpt", study)
    assert "reading lb.xpt" not in check_study(study, "-k", "GE000").output

    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "pytest", "--study=s", "-k", "GE000"]
    subprocess.run(command, stdout=terminal, check=True)
    os.close(terminal)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    assert "reading lb.xpt, 13 MiB" in shown
