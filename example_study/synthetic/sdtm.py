"""The trial as SDTM in SAS transport files."""

import re
from pathlib import Path

import pandas as pd
import pyreadstat

from example_study.synthetic.trial import Trial

_LABELS = {
    "STUDYID": "Study Identifier",
    "DOMAIN": "Domain Abbreviation",
    "USUBJID": "Unique Subject Identifier",
    "VISIT": "Visit Name",
    "VISITNUM": "Visit Number",
    "SEQ": "Sequence Number",
    "TERM": "Reported Term",
    "TRT": "Reported Name of Treatment",
    "DECOD": "Dictionary-Derived Term",
    "TESTCD": "Test Short Name",
    "ORRES": "Result in Original Units",
    "STRESN": "Numeric Result in Standard Units",
    "DTC": "Date/Time of Collection",
    "STDTC": "Start Date/Time",
    "ENDTC": "End Date/Time",
}
_STAMP = re.compile(rb"\d\d[A-Z]{3}\d\d:\d\d:\d\d:\d\d")


def write_sdtm(trial: Trial, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for domain, records in trial.items():
        frame = pd.DataFrame(records)
        frame.insert(0, "STUDYID", "PROTO2")
        frame.insert(1, "DOMAIN", domain)
        if domain not in ("DM", "SV"):
            frame.insert(3, f"{domain}SEQ", frame.groupby("USUBJID").cumcount() + 1)
        labels = [_LABELS.get(name.removeprefix(domain), "") for name in frame]
        path = folder / f"{domain.lower()}.xpt"
        pyreadstat.write_xport(
            frame, path, table_name=domain, column_labels=labels, file_format_version=5
        )
        # The header holds the time of writing, which would make every run differ.
        path.write_bytes(_STAMP.sub(b"30SEP25:12:00:00", path.read_bytes()))
