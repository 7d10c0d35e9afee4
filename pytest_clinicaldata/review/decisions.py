"""Review decisions: one file in the study's review folder, which is only ever added to."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

import pandas as pd
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from pytest_clinicaldata.review import store
from pytest_clinicaldata.review.history import CheckKey, by_check
from pytest_clinicaldata.study.transfers import REVIEW_FOLDER

Action = Literal["accept", "reopen", "comment"]

_DIGEST = r"^[0-9a-f]{16}$"
_VERBS = {"accept": "Accepted", "reopen": "Reopened", "comment": "Comment"}


class Decision(BaseModel):
    """What a reviewer said about one finding, and the finding as the reviewer saw it."""

    model_config = ConfigDict(frozen=True, str_strip_whitespace=True)

    finding_id: str = Field(pattern=r"^F[0-9a-f]{16}(-[1-9][0-9]{0,8})?$")
    action: Action
    text: str = Field(min_length=1)
    """The reason, or the comment."""
    name: str
    date: dt.date | None
    check: str
    dataset: str
    subject: str
    visit: str
    message: str
    transfer: str
    run_time: AwareDatetime
    """When the run that wrote the workbook began."""
    record_digest: str = Field(pattern=_DIGEST)
    evidence_digest: str = Field(pattern=_DIGEST)
    twins: int
    alike: int
    imported: AwareDatetime | None = None

    @model_validator(mode="after")
    def _is_signed(self) -> Self:
        if self.action != "comment" and not (self.name and self.date):
            raise ValueError("a decision takes a name and a date")
        return self

    @property
    def topic(self) -> tuple[str, bool]:
        """A later decision supersedes an earlier one with the same topic."""
        return self.finding_id, self.action == "comment"

    def __str__(self) -> str:
        if self.action == "comment" and not (self.name or self.date):
            return self.text
        by = f" by {self.name}" if self.name else ""
        on = f" on {self.date}" if self.date else ""
        return f"{_VERBS[self.action]}{by}{on}: {self.text}"


@dataclass
class Intake:
    """What became of the decisions in a workbook."""

    added: list[Decision] = field(default_factory=list)
    known: list[Decision] = field(default_factory=list)
    """Imported before, and still standing."""
    superseded: list[Decision] = field(default_factory=list)
    """Left out, because something later stands."""


def decisions_path(study_folder: Path) -> Path:
    return study_folder / REVIEW_FOLDER / f"decisions{store.SUFFIX}"


def read_decisions(study_folder: Path) -> list[Decision]:
    """Every decision, from the first to the latest."""
    return _read(decisions_path(study_folder))[1]


def _read(path: Path) -> tuple[bytes, list[Decision]]:
    if not path.exists():
        return b"", []
    body = store.read_lines(path)[1]
    lines = enumerate(body.split(b"\n"), 2)
    return body, [store.parse(Decision, text, path, n) for n, text in lines if text.strip()]


def add_decisions(study_folder: Path, decisions: Sequence[Decision]) -> Intake:
    """Append those that are new, all together or not at all."""
    path, intake = decisions_path(study_folder), Intake()
    if not decisions:
        return intake
    with store.locked(path.parent):
        body, stored = _read(path)
        stored = [each.model_copy(update={"imported": None}) for each in stored]
        seen, standing = set(stored), {each.topic: each for each in stored}
        for decision in decisions:
            latest = standing.get(decision.topic)
            if decision == latest:
                intake.known.append(decision)
            elif decision in seen or (latest and latest.run_time > decision.run_time):
                intake.superseded.append(decision)
            else:
                intake.added.append(decision)
        if intake.added:
            now = {"imported": dt.datetime.now(dt.UTC).isoformat(timespec="seconds")}
            lines = [store.line(each.model_dump(mode="json") | now) for each in intake.added]
            # With no checksum, two people's additions can be merged by keeping both.
            store.write_lines(path, {}, [body, *lines], checksum=False)
    return intake


def standing_decisions(decisions: Iterable[Decision]) -> dict[CheckKey, pd.DataFrame]:
    """A row for each reviewed finding, with its latest decision and its latest comment."""
    latest = {decision.topic: decision for decision in decisions}
    rows = []
    for finding_id in dict.fromkeys(finding_id for finding_id, _ in latest):
        decision, comment = latest.get((finding_id, False)), latest.get((finding_id, True))
        # An acceptance is tied to the record that was accepted, whatever was said since.
        anchor = decision or latest[finding_id, True]
        said = " | ".join(str(each) for each in (decision, comment) if each)
        rows.append(vars(anchor) | {"comment": said})
    return by_check(pd.DataFrame(rows)) if rows else {}
