"""What reviewers say: a decision or a comment, on one finding or on all those of a cause."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

Action = Literal["accept", "reopen", "queried", "answered", "comment"]
RULINGS = ("accept", "reopen", "queried")
"""Each of these replaces the one before. Answers and comments only add to the thread."""

_Id = Annotated[str, Field(pattern=r"^F[0-9a-f]{16}(-[1-9][0-9]{0,8})?$")]
_Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
_VERBS = {
    "accept": "Accepted",
    "reopen": "Reopened",
    "queried": "Queried",
    "answered": "Answered",
    "comment": "Comment",
}


class Remark(BaseModel):
    """What was said, by whom, and in which run's workbook."""

    model_config = ConfigDict(frozen=True, str_strip_whitespace=True)

    action: Action
    text: str
    """The reason, the answer or the comment."""
    name: str
    date: dt.date | None
    transfer: str
    run_time: AwareDatetime
    """When the run that wrote the workbook began."""
    imported: AwareDatetime | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.action != "comment" and not (self.name and self.date):
            raise ValueError("a decision takes a name and a date")
        if self.action != "queried" and not self.text:
            raise ValueError("its text is empty")
        return self

    @property
    def reviewer(self) -> str:
        """The name, as it is compared."""
        return " ".join(self.name.casefold().split())

    def __str__(self) -> str:
        if self.action == "comment" and not (self.name or self.date):
            return self.text
        by = f" by {self.name}" if self.name else ""
        on = f" on {self.date}" if self.date else ""
        return f"{_VERBS[self.action]}{by}{on}" + (f": {self.text}" if self.text else ".")


class Decision(Remark):
    """A remark on one finding, and the finding as the reviewer saw it."""

    finding_id: _Id
    check: str
    dataset: str
    subject: str
    visit: str
    message: str
    record_digest: _Digest
    evidence_digest: _Digest
    twins: int
    alike: int
    gravity: int | None = None
    """Release 1.0 did not store it."""

    @property
    def about(self) -> str:
        return self.finding_id

    @property
    def finding_ids(self) -> Sequence[str]:
        return (self.finding_id,)


class Covered(BaseModel):
    """The findings that a cause had, a column at a time, since there may be very many."""

    finding_id: list[_Id] = Field(min_length=1)
    check: list[str]
    dataset: list[str]
    subject: list[str]
    visit: list[str]
    record_digest: list[_Digest]
    evidence_digest: list[_Digest]
    twins: list[int]
    alike: list[int]
    gravity: list[int | None]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len({len(column) for column in vars(self).values()}) > 1:
            raise ValueError("its columns differ in length")
        return self


class CauseDecision(Remark):
    """A remark on a cause. It covers these findings, and none that joins the cause later."""

    cause_id: str
    cause: str
    findings: Covered

    @property
    def about(self) -> str:
        return self.cause_id

    @property
    def finding_ids(self) -> Sequence[str]:
        return self.findings.finding_id

    def without(self, ids: set[str]) -> Self | None:
        """The same remark on its other findings, if there are any."""
        kept = [n for n, finding_id in enumerate(self.finding_ids) if finding_id not in ids]
        columns = {name: [cells[n] for n in kept] for name, cells in vars(self.findings).items()}
        return self.model_copy(update={"findings": Covered(**columns)}) if kept else None


AnyDecision = Decision | CauseDecision


def findings_of(decisions: Sequence[AnyDecision]) -> pd.DataFrame:
    """A row for each finding of each decision, whose position is in the column ``remark``."""
    columns: dict[str, list[Any]] = {name: [] for name in Covered.model_fields}
    positions: list[int] = []
    for position, decision in enumerate(decisions):
        positions += [position] * len(decision.finding_ids)
        for name, cells in columns.items():
            if isinstance(decision, Decision):
                cells.append(getattr(decision, name))
            else:
                cells += getattr(decision.findings, name)
    return pd.DataFrame(columns).astype({"gravity": "float"}).assign(remark=positions)
