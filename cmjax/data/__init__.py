"""Data on its way to and from a model: sources, schemas, and tables kept as they were typed."""

from cmjax.data.catalog import KNOWN_NAMES
from cmjax.data.column import Column
from cmjax.data.dataset import Dataset, load_dataset, load_rows
from cmjax.data.options import ReadOptions
from cmjax.data.reading import read_chunks, read_table
from cmjax.data.schema import Schema, Unmodelled
from cmjax.data.table import Table, table_from

__all__ = [
    "KNOWN_NAMES",
    "Column",
    "Dataset",
    "ReadOptions",
    "Schema",
    "Table",
    "Unmodelled",
    "load_dataset",
    "load_rows",
    "read_chunks",
    "read_table",
    "table_from",
]
