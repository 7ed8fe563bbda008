"""Data on its way to and from a model: sources, schemas, and tables kept as they were typed."""

from cmjax.data.catalog import KNOWN_NAMES
from cmjax.data.column import Column
from cmjax.data.dataset import Dataset, hold_out, load_dataset, load_rows
from cmjax.data.encoding import Encoded, encode
from cmjax.data.filling import fill
from cmjax.data.inference import infer_schema
from cmjax.data.options import ReadOptions
from cmjax.data.reading import read_chunks, read_table
from cmjax.data.schema import Schema, Unmodelled
from cmjax.data.table import Table, table_from
from cmjax.data.writing import check_output_format, write_chunks, write_table

__all__ = [
    "KNOWN_NAMES",
    "Column",
    "Dataset",
    "Encoded",
    "ReadOptions",
    "Schema",
    "Table",
    "Unmodelled",
    "check_output_format",
    "encode",
    "fill",
    "hold_out",
    "infer_schema",
    "load_dataset",
    "load_rows",
    "read_chunks",
    "read_table",
    "table_from",
    "write_chunks",
    "write_table",
]
