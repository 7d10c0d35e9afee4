"""Workbooks: their sheets as text, and a sheet as a dataset."""

from pytest_clinicaldata.readers.workbook.sheets import Sheet, read_sheets

__all__ = ["Sheet", "read_sheets"]
