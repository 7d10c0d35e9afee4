"""What the findings workbook carries so that a review can be read back from it.

Each row has a hidden key, which seals the cells that the reviewer read. A second hidden cell lies
among the review columns and travels with them. Together they show a sort that moved only some of
the columns, which would otherwise attach a decision to the wrong finding.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

FORMAT = 1
ABOUT = "About"
"""The hidden sheet that names the study and the run, as pairs of a name and a value."""
VALUE_COLUMN = "value column"
"""The name, in that sheet, of each title of a column of data."""

ID = "Finding ID"
KEY = "Finding key"
STATUS = "Status"
DATASET = "Dataset"
RECORD = "Record"
SUBJECT = "Subject"
SITE = "Site"
VISIT = "Visit"
MESSAGE = "Message"
EARLIER = "Review so far"
DECISION = "Decision"
TAG = "Row tag"
REASON = "Reason"
NAME = "Name"
DATE = "Date"
COMMENT = "Comment"

SEALED = (ID, DATASET, RECORD, SUBJECT, VISIT, MESSAGE)
REVIEW = (DECISION, REASON, NAME, DATE, COMMENT)
TITLES = (*SEALED, *REVIEW, KEY, STATUS, SITE, EARLIER, TAG)

# Spreadsheet programs differ in how they keep spaces and control characters.
_UNSTABLE = re.compile(r"_x[0-9A-Fa-f]{4}_|[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff-\uffff]+")
_SEALED_LENGTH = 2_000


class Key(NamedTuple):
    """What a decision needs to know of a finding, beyond the cells that the reviewer reads."""

    record_digest: str
    evidence_digest: str
    twins: str
    alike: str
    check: str

    def sealed(self, run: str, cells: Iterable[str]) -> str:
        """The key as text. ``run`` tells workbooks apart, and ``cells`` may come in any order."""
        stable = map(_stable, (run, *self, *cells))
        content = "\x1f".join(sorted(filter(None, stable))).encode()
        return ":".join([f"K{blake2b(content, digest_size=6).hexdigest()}", *self])


@lru_cache(maxsize=8192)
def _stable(cell: str) -> str:
    return _UNSTABLE.sub("", cell[:_SEALED_LENGTH])


def unseal(text: str, run: str, cells: Iterable[str]) -> Key | None:
    """The key in a cell, if it belongs with the other cells."""
    seal, *fields = text.split(":", len(Key._fields))
    if len(fields) != len(Key._fields):
        return None
    key = Key(*fields)
    return key if key.sealed(run, cells).startswith(f"{seal}:") else None


def tag(finding_id: str) -> str:
    """It ends in a letter, so that filling down copies it and does not count on."""
    return f"{finding_id[1:]}T"


def plain(title: str) -> str:
    """A title, or a word that a reviewer typed, as it is compared."""
    return _UNSTABLE.sub("", title).casefold()
