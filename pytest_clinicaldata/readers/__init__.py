"""Read a dataset from any supported file into one form. Readers know no clinical rule."""

from pytest_clinicaldata.readers.reading import read_header, read_table
from pytest_clinicaldata.readers.sources import dataset_files, list_sources, sources_in
from pytest_clinicaldata.readers.table import BadLine, ReadOptions, Source, Table, Variable

__all__ = [
    "BadLine",
    "ReadOptions",
    "Source",
    "Table",
    "Variable",
    "dataset_files",
    "list_sources",
    "read_header",
    "read_table",
    "sources_in",
]
