"""The [standards] table. Paths are relative to study.toml, or absolute."""

from pytest_clinicaldata.config.section import Section


class Standards(Section):
    sdtmig: str | None = None
    cdisc_rules: str | None = None
    terminology: str | None = None
    meddra: str | None = None
    whodrug: str | None = None
