"""Measure whole ``pytest --study`` processes, beside Pointblank if it is given."""

import argparse
import json
import os
import platform
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

from benchmarks.measure import Measurement, elapsed, measure, summarise
from benchmarks.workload import FORMS, build

PYTEST = (sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider")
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
    parser.add_argument("--pointblank", metavar="PYTHON", help="a Python that has Pointblank")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "clinicaldata"))
    options = parser.parse_args()
    root = options.folder.resolve()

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
            print(_row(f"{form} {copies}x", folder, options.runs, rival), flush=True)
    print(f"\nAdded to a pytest run without --study: {_startup(root) * 1000:.0f} ms")


def _row(name: str, folder: Path, runs: int, pointblank: str | None) -> str:
    out = folder.parent / "reports"
    ours: list[Measurement] = []
    theirs: list[Measurement] = []
    for _ in range(runs):
        ours.append(
            measure([*PYTEST, f"--study={folder}", f"--study-out={out}"], folder.parent, (0, 1))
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


def _startup(root: Path) -> float:
    """The median difference between paired runs of one empty test, with and without the plugin."""
    folder = root / "startup"
    folder.mkdir(exist_ok=True)
    (folder / "test_nothing.py").write_text("def test_nothing():\n    pass\n", encoding="utf-8")
    without = (*PYTEST, "-p", "no:pytest_clinicaldata.plugin")
    pairs = (elapsed(PYTEST, folder) - elapsed(without, folder) for _ in range(_STARTUP_RUNS))
    return statistics.median(pairs)


if __name__ == "__main__":
    main()
