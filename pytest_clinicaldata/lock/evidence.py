"""Fingerprints of everything that a run depended on."""

import os
from collections.abc import Iterable
from pathlib import Path

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.define import define_path
from pytest_clinicaldata.files import sha256
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.transfers import REVIEW_FOLDER

Evidence = dict[str, dict[str, str]]


def gather_evidence(study: Study) -> Evidence:
    """For each kind of file, the SHA-256 by path from the study folder."""
    spec = study.config.study.spec
    kinds: dict[str, Iterable[Path | None]] = {
        "inputs": (source.path for entry in study.entries.values() for source in entry.sources),
        "configuration": (
            study.folder / FILE_NAME,
            study.folder / spec if spec else None,
            define_path(study),
        ),
        "tests": study.python_files(),
        "decisions": (study.folder / REVIEW_FOLDER).glob("*"),
    }
    return {
        kind: {
            relative(p, study.folder): sha256(p) for p in sorted(filter(None, paths)) if p.is_file()
        }
        for kind, paths in kinds.items()
    }


def relative(path: Path, start: Path) -> str:
    """A path from ``start`` with forward slashes, or the whole path if it is on another drive."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:
        return path.as_posix()
