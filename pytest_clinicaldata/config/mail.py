"""The [mail] table."""

from pytest_clinicaldata.config.section import Section


class MailSettings(Section):
    """Where --study-notify sends the verdict."""

    host: str
