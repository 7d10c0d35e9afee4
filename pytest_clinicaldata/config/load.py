"""Reading study.toml."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pytest_clinicaldata.config.section import explain
from pytest_clinicaldata.config.study import FILE_NAME, FORMAT, Config
from pytest_clinicaldata.errors import ConfigError


def load_config(folder: Path) -> Config:
    """The configuration of the study in ``folder``. Without a study.toml, the defaults."""
    path = folder / FILE_NAME
    if not path.exists():
        return Config()
    document = _parse(path)
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise ConfigError(f"{path} has format {version}. Upgrade pytest-clinicaldata to read it.")
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        lines = (_with_code(line, document) for line in explain(error))
        raise ConfigError("\n".join(f"{path}: {line}" for line in lines)) from None


def _with_code(line: str, document: dict[str, Any]) -> str:
    """People know a rule by its code, not by its place in the file."""
    if place := re.match(r"rules\[(\d+)\]\.?", line):
        rule = document["rules"][int(place[1]) - 1]
        if isinstance(rule, dict) and "code" in rule:
            return f"rule {rule['code']}: {line[place.end() :].removeprefix(': ')}"
    return line


def _parse(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}.") from None
