"""The [mail] table."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from pytest_clinicaldata.config.section import Names, Section
from pytest_clinicaldata.errors import suggest

PASSWORD_VARIABLE = "CLINICALDATA_SMTP_PASSWORD"
ATTACHABLE = (
    "report.html",
    "findings.csv",
    "findings.xlsx",
    "findings.rtf",
    "junit.xml",
    "summary.json",
)
_PORTS = {"starttls": 587, "tls": 465}
_ADDRESS = re.compile(r"[\w+'&=#%-]+(\.[\w+'&=#%-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)


def _address(text: str) -> str:
    if not _ADDRESS.fullmatch(text):
        raise ValueError(f"{text!r} should be one plain address, such as data@example.org.")
    return text


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


class MailSettings(Section):
    """Where --study-notify sends the verdict."""

    host: str
    port: int | None = Field(default=None, ge=1, le=65535)
    security: Annotated[Literal["starttls", "tls"], BeforeValidator(_lower_case)] = "starttls"
    ca_file: str | None = None
    """From the study folder. It takes the place of the system's certificate authorities."""
    sender: Annotated[str, AfterValidator(_address)]
    recipients: Names
    user: str | None = None
    attachments: Names = ()
    only_on_error: bool = False
    """Send nothing unless a check of severity ``error`` failed, or a check could not look."""
    timeout: float = Field(default=30, gt=0, le=3600)
    """Seconds to wait for each answer of the server."""

    @property
    def server(self) -> tuple[str, int]:
        return self.host, self.port or _PORTS[self.security]

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, data: Any) -> Any:
        if isinstance(data, dict) and any(key.lower().startswith(("pass", "pwd")) for key in data):
            raise ValueError(
                "a password does not belong in this file, which others can read. "
                f"Remove the key, and set the environment variable {PASSWORD_VARIABLE}."
            )
        return data

    @field_validator("host")
    @classmethod
    def _name_only(cls, host: str) -> str:
        if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?|[\da-fA-F]*(:[\da-fA-F]*){2,7}", host):
            raise ValueError("should be a name such as smtp.example.org. The port has its own key.")
        return host

    @field_validator("recipients")
    @classmethod
    def _addresses(cls, recipients: tuple[str, ...]) -> tuple[str, ...]:
        if not recipients:
            raise ValueError("name at least one address.")
        return tuple(dict.fromkeys(map(_address, recipients)))

    @field_validator("attachments")
    @classmethod
    def _reports_only(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in ATTACHABLE:
                raise ValueError(f"{name!r} is not a report.{suggest(name, ATTACHABLE)}")
        return tuple(dict.fromkeys(names))
