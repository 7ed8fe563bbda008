"""A `Table` into the rows that a model sees, and back. Nothing here knows of files."""

from cmjax.data.schema.column import Column, Unmodelled
from cmjax.data.schema.encoding import Encoded, encode, encode_rows, excluded, modelled_cells
from cmjax.data.schema.filling import fill
from cmjax.data.schema.inference import infer
from cmjax.data.schema.kinds.label import labelled
from cmjax.data.schema.schema import Schema

__all__ = [
    "Column",
    "Encoded",
    "Schema",
    "Unmodelled",
    "encode",
    "encode_rows",
    "excluded",
    "fill",
    "infer",
    "labelled",
    "modelled_cells",
]
