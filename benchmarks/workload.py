"""The pilot study with every subject repeated, in the forms that the benchmark reads."""

from pathlib import Path

import pandas as pd

from benchmarks.pilot import DATASETS, pilot_dataset, write_xpt
from tests.readers.sas7bdat_writer import write_sas7bdat

FORMS = ("xpt", "faulty", "sas7bdat", "csv")
"""``faulty`` is XPT in which every laboratory record has a wrong study day."""


def build(root: Path, form: str, copies: int) -> Path:
    """The folder of one workload. It is written once, and kept."""
    folder = root / f"{form}-{copies}x"
    done = folder / ".complete"
    if not done.exists():
        folder.mkdir(parents=True, exist_ok=True)
        for name in DATASETS:
            frame, labels = pilot_dataset(name)
            frame = _repeated(frame, copies)
            if form == "faulty" and name == "lb":
                frame["LBDY"] = frame["LBDY"].fillna(0) + 1000
            if form == "csv":
                frame.to_csv(folder / f"{name}.csv", index=False, float_format="%.15g")
            elif form == "sas7bdat":
                write_sas7bdat(frame, folder / f"{name}.sas7bdat", labels=labels)
            else:
                write_xpt(frame, labels, folder / f"{name}.xpt")
        done.touch()
    return folder


def _repeated(frame: pd.DataFrame, copies: int) -> pd.DataFrame:
    if copies == 1 or "USUBJID" not in frame:
        return frame
    identifiers = [name for name in ("USUBJID", "SUBJID") if name in frame]
    parts = (
        frame.assign(**{name: frame[name] + f"-{copy:02}" for name in identifiers})
        for copy in range(copies)
    )
    return pd.concat(parts, ignore_index=True)
