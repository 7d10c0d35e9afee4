"""Define-XML as a source of Pandera schemas."""

from pytest_clinicaldata.standards.define.checks import define_checks, define_path, is_dormant

__all__ = ["define_checks", "define_path", "is_dormant"]
