"""Measure whole ``pytest --study`` processes, beside Pointblank if it is given."""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

from benchmarks.measure import Measurement, elapsed, measure, summarise
from benchmarks.workload import FORMS, build

PYTEST = ("-m", "pytest", "-q", "-p", "no:cacheprovider")
POINTBLANK = (
    "import sys, pointblank\n"
    "pointblank.SubmissionPackage.from_folder(sys.argv[1]).validate_conformance()"
)
_STARTUP_RUNS = 21


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 2, 20])
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--python", default=sys.executable, help="a Python that has this package")
    parser.add_argument("--pointblank", metavar="PYTHON", help="a Python that has Pointblank")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "clinicaldata"))
    options = parser.parse_args()
    root, pytest = options.folder.resolve(), (options.python, *PYTEST)

    memory = psutil.virtual_memory().total / 2**30
    print(f"{platform.platform(terse=True)}, {os.cpu_count()} cores, {memory:.0f} GiB of memory,")
    print(f"Python {platform.python_version()}, medians of {options.runs} runs\n")
    print("| Workload | Records | Findings | Seconds | Peak MiB | HTML MB | Pointblank | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for form in options.forms:
        for copies in options.copies:
            # In its own process, so that its memory is free again before anything is measured.
            with ProcessPoolExecutor(1) as pool:
                folder = pool.submit(build, root, form, copies).result()
            rival = options.pointblank if form == "xpt" else None
            print(_row(f"{form} {copies}x", pytest, folder, options.runs, rival), flush=True)
    print(f"\nAdded to a pytest run without --study: {_startup(pytest, root) * 1000:.0f} ms")
    print(
        f"\nSeconds of the run on xpt 1x:\n{_phases(pytest, build(root, 'xpt', 1), options.runs)}"
    )


def _row(name: str, pytest: Sequence[str], folder: Path, runs: int, pointblank: str | None) -> str:
    out = folder.parent / "reports"
    ours: list[Measurement] = []
    theirs: list[Measurement] = []
    for _ in range(runs):
        ours.append(
            measure([*pytest, f"--study={folder}", f"--study-out={out}"], folder.parent, (0, 1))
        )
        if pointblank:
            theirs.append(measure([pointblank, "-c", POINTBLANK, str(folder)], folder.parent, (0,)))
    summary = json.loads((out / "summary.json").read_bytes())
    if not summary["full_run"] or any(each["outcome"] == "error" for each in summary["checks"]):
        raise SystemExit(f"The run on {folder} did not check everything. See {out}.")
    own = summarise(ours)
    cells = [
        name,
        f"{sum(dataset['records'] for dataset in summary['datasets']):,}",
        f"{summary['findings']['new']:,}",
        f"{own.seconds:.1f}",
        f"{own.mebibytes:,.0f}",
        f"{(out / 'report.html').stat().st_size / 1e6:.1f}",
        "",
        "",
    ]
    if theirs:
        rival = summarise(theirs)
        cells[-2] = f"{rival.seconds:.1f} s, {rival.mebibytes:,.0f} MiB"
        cells[-1] = f"{rival.seconds / own.seconds:.1f}"
    return f"| {' | '.join(cells)} |"


def _startup(pytest: Sequence[str], root: Path) -> float:
    """The median difference between paired runs of one empty test, with and without the plugin."""
    folder = root / "startup"
    folder.mkdir(exist_ok=True)
    (folder / "test_nothing.py").write_text("def test_nothing():\n    pass\n", encoding="utf-8")
    without = (*pytest, "-p", "no:pytest_clinicaldata.plugin")
    pairs = (elapsed(pytest, folder) - elapsed(without, folder) for _ in range(_STARTUP_RUNS))
    return statistics.median(pairs)


def _phases(pytest: Sequence[str], folder: Path, runs: int) -> str:
    """Where the time of one run goes, by the clock readings of the plugin in phases.py."""
    stamps = folder.parent / "phases.json"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "PHASES": str(stamps)}
    command = [*pytest, "-p", "phases", f"--study={folder}", "--study-out=reports"]
    seconds: dict[str, list[float]] = {}
    for _ in range(runs):
        before = time.time()
        subprocess.run(command, cwd=folder.parent, env=environment, capture_output=True)
        for phase, end in (json.loads(stamps.read_bytes()) | {"Exit": time.time()}).items():
            seconds.setdefault(phase, []).append(end - before)
            before = end
    return "\n".join(f"| {phase} | {statistics.median(s):.2f} |" for phase, s in seconds.items())


if __name__ == "__main__":
    main()
