"""Drafting a study.toml from the names, labels and values in a folder of datasets."""

from pytest_clinicaldata.drafting.draft import Draft, draft_study

__all__ = ["Draft", "draft_study"]
