"""What all tables of study.toml share: no unknown keys, and errors in plain words."""

from __future__ import annotations

import json
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from pytest_clinicaldata.errors import suggest

Severity = Literal["error", "warning", "info"]
Owner = Literal["site", "coder", "programmer", "vendor", "data manager"]
"""Who can correct a finding."""


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
"""A list of names or values, or a single one."""


class Section(BaseModel):
    """One table of study.toml."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, defer_build=True
    )

    @classmethod
    def unstated(cls) -> Self:
        """The defaults. Unlike a call of the class, this does not build the table's validator."""
        return cls.model_construct()

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in keys:
                    raise ValueError(f'unknown key "{key}".{suggest(key, keys)}')
        return data


def explain(error: ValidationError, *table: str) -> list[str]:
    """One line for each mistake, which starts with the key. ``table`` is the path to the data."""
    lines = []
    for problem in error.errors():
        path = (*table, *problem["loc"])
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
        found = problem["input"]
        if problem["type"] == "value_error":
            cause = problem["msg"].removeprefix("Value error, ")
        elif problem["type"] == "missing":
            cause = "this key is required."
        elif problem["type"] == "literal_error":
            choices = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
            cause = f'"{found}" is not a choice.{suggest(str(found), choices)}'
        elif problem["type"] in ("model_type", "dict_type"):
            cause = f"should be a table, not {found!r}."
        elif problem["type"] in ("tuple_type", "list_type"):
            cause = f"should be a list, not {found!r}."
        else:
            cause = f"{problem['msg'].removeprefix('Input ')}, not {found!r}."
        lines.append(f"{key}: {cause}" if key else cause)
    return lines


def toml_key(name: str) -> str:
    """A name as a key in study.toml, quoted if it must be."""
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
