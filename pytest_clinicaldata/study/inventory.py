"""What a transfer held, in the form in which the history keeps it.

An inventory also carries what earlier transfers held and this one lacks, so the latest is enough.
``seen`` names the last transfer that had such a thing, and is empty for what is present.
"""

from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

Kind = Literal["serious", "fatal"]


class Variable(NamedTuple):
    label: str
    values: int = 0
    """How many records had a value."""
    seen: str = ""


class Subject(NamedTuple):
    records: int
    seen: str = ""


class Event(NamedTuple):
    """A serious adverse event, or a report of a death. A fatal serious event is one of each."""

    subject: str
    kind: Kind
    term: str = ""
    start: str = ""
    reference: str = ""
    seen: str = ""


class Holding(BaseModel):
    """What one dataset held."""

    seen: str = ""
    domain: str = ""
    sources: list[str] = []
    layout: str = ""
    """A digest of the settings that decide its variables. Empty if they are not known."""
    setup: str = ""
    """The same, of those that decide its subjects."""
    filtered: bool = True
    """False if study.toml did not fit it, so that no filter was applied."""
    subject: str = ""
    """The variable that identified the subject."""
    numbered: bool = False
    """That variable was stored as a number, so it had no leading zeros."""
    variables: dict[str, Variable] = {}
    subjects: dict[str, Subject] = {}
    events: list[Event] | None = None
    """None if it has no variable that could tell of one."""

    def seen_in(self, transfer: str) -> "Holding":
        """As a later transfer remembers it."""
        events = self.events and [e._replace(seen=e.seen or transfer) for e in self.events]
        return self.model_copy(
            update={
                "seen": self.seen or transfer,
                "variables": {
                    k: v._replace(seen=v.seen or transfer) for k, v in self.variables.items()
                },
                "subjects": {k: Subject(n, s or transfer) for k, (n, s) in self.subjects.items()},
                "events": events,
            }
        )

    def losses(self) -> "Holding | None":
        """Only what was lost, if anything was."""
        lost = {
            "variables": {name: each for name, each in self.variables.items() if each.seen},
            "subjects": {name: each for name, each in self.subjects.items() if each.seen},
            "events": [each for each in self.events or () if each.seen] or None,
        }
        return self.model_copy(update=lost) if self.seen or any(lost.values()) else None


Milestones = dict[str, dict[str, str]]
"""For each fact that should never change, such as the date of consent, its value by subject."""


class Inventory(BaseModel):
    """What one transfer held."""

    name: str = Field(default="", exclude=True)
    """What messages call the recording."""
    transfer: str = Field(default="", exclude=True)
    covers: list[str] = []
    """The transfers whose folders need not be read again to find a loss."""
    datasets: dict[str, Holding] = {}
    milestones: Milestones | None = None

    def losses(self) -> "Inventory":
        """All that a recording can tell a later run on the very same data."""
        lost = {name: each for name, held in self.datasets.items() if (each := held.losses())}
        return Inventory(name=self.name, transfer=self.transfer, datasets=lost)
