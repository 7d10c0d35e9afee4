"""The [double_entry] table."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveInt

from pytest_clinicaldata.config.section import Names, Section

Id = Annotated[str | None, BeforeValidator(lambda id_: str(id_) if type(id_) is int else id_)]


class FormSettings(Section):
    """What can be set for all the files, and for one under [double_entry.files.NAME]."""

    on: Names = ()
    ignore: Names = ()
    """Variables that are meant to differ, such as the operator's initials."""
    numbers: Names = ()
    """Variables in which any text is unreadable, even if both entries have it."""
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = Field(default=None, ge=1)
    positions: dict[str, tuple[int, int]] = Field(default_factory=dict)
    first_id: Id = None
    last_id: Id = None
    min_line_length: PositiveInt | None = None
    max_line_length: PositiveInt | None = None
    title: str = ""


class DoubleEntry(FormSettings):
    """Two folders that hold the same forms, entered twice."""

    first: str
    second: str
    blind: bool = False
    organisation: str = ""
    files: dict[str, FormSettings] = Field(default_factory=dict)

    def of(self, name: str) -> FormSettings:
        """The settings of one file: its own, and the shared ones for what it does not set."""
        own = {key.lower(): each for key, each in self.files.items()}.get(name, FormSettings())
        return self.model_copy(update=own.model_dump(exclude_unset=True))
