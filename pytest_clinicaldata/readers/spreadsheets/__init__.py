"""The sheets of a workbook as datasets."""
