"""Datasets and commands for the tests of comparisons."""

import pandas as pd
import pyreadstat
from click.testing import CliRunner
from openpyxl import load_workbook

from pytest_clinicaldata.cli import main


def write_xpt(path, labels=None, formats=None, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pyreadstat.write_xport(
        pd.DataFrame(columns),
        str(path),
        column_labels=labels,
        variable_format=formats,
        file_format_version=5,
    )
    return path


def clinicaldata(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def lines(output):
    """The lines with single spaces, so that tests do not depend on column widths."""
    return [" ".join(line.split()) for line in output.splitlines()]


def sheets(path):
    """The rows of each worksheet, with the headings first."""
    return {sheet.title: list(sheet.values) for sheet in load_workbook(path)}
