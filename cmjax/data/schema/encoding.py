"""Encode a table's cells as the numbers that a model sees."""

import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32, Int

from cmjax.data import limits
from cmjax.data.column_cells import Cells
from cmjax.data.notices import counted, listing, notify, notify_unused, quoted
from cmjax.data.schema.column import Column
from cmjax.data.schema.inference import asked_kinds
from cmjax.data.schema.schema import Schema
from cmjax.data.table import RowArray, Table
from cmjax.errors import CmjaxError


class Encoded(NamedTuple):
    """`values` is NaN at each gap, and also where `unseen` marks a value that the model lacks."""

    values: Float32[np.ndarray, "rows columns"]
    unseen: Bool[np.ndarray, "rows columns"]


def encode(schema: Schema, table: Table) -> Encoded:
    """Encode a table under a schema. Values that the model cannot take are reported."""
    table, shape = schema.spelling_gaps(table), (len(table), len(schema.columns))
    encoded = Encoded(np.empty(shape, np.float32), np.zeros(shape, bool))
    for index, rows in _Encoder(schema, table).write(table, encoded.values, strict=False).items():
        encoded.unseen[rows, index] = True
    return encoded


def encode_rows(schema: Schema, table: Table, *, strict: bool) -> RowArray:
    """Only the values: as bytes if they fit, on disk if the table is, and uncopied if possible.

    If `strict`, a value that the model cannot take is an error.
    """
    if table.image_shape and schema.image_shape and table.image_shape != schema.image_shape:
        raise CmjaxError(
            f"The images in {table.source} have the shape {table.image_shape}, but the model was "
            f"trained on {schema.image_shape}. Give images of that height, width and channels."
        )
    table = schema.spelling_gaps(table)
    encoder, on_disk = _Encoder(schema, table), limits.stays_on_disk(table.cells)
    fits_bytes = all(0 < c.states <= 256 for c in schema.columns) and not encoder.excluded.any()
    # Only an array is known beforehand to have no gaps.
    dtype = np.uint8 if fits_bytes and table.is_array and table.extent.complete else np.float32
    is_encoded = encoder.ready.all() and len(encoder.ready) == len(table.names)
    usable = (dtype, np.float32) if on_disk else (dtype,)
    if is_encoded and not table.markers and table.cells.dtype in usable:
        return table.cells
    rows, start = _allocate((len(table), len(schema.columns)), dtype, on_disk=on_disk), 0
    for block in table.blocks():
        encoder.write(block, rows[start : start + len(block)], strict=strict or table.is_array)
        start += len(block)
    if fits_bytes and not table.is_array and not np.isnan(rows).any():
        return rows.astype(np.uint8)
    return rows


def excluded(schema: Schema, table: Table) -> Bool[np.ndarray, " variables"]:
    """The model's columns that the table is read without."""
    asked = _asked_of(schema, table)
    return np.array([asked.get(name) == "exclude" for name in schema.names])


def report_other_kinds(schema: Schema, table: Table) -> None:
    """A column's kind is settled once a model is trained."""
    for name, kind in _asked_of(schema, table).items():
        column = schema.columns[schema.index(name)] if name in schema.names else None
        settled = "categorical" if column and column.states else column and column.kind
        if kind not in ("exclude", settled):
            taken = f"takes as {settled}" if settled else "leaves out"
            notify_unused([kind], f"on column {name!r}, which the model {taken}")


def _asked_of(schema: Schema, table: Table) -> dict[str, str]:
    return asked_kinds(table.options, tuple(dict.fromkeys((*table.names, *schema.all_names))))


def modelled_cells(schema: Schema, table: Table) -> Iterator[tuple[Column, Cells]]:
    """Each of the schema's columns with the table's cells for it."""
    table = schema.spelling_gaps(table)
    for column, position in zip(schema.columns, schema.positions_in(table), strict=True):
        yield column, Cells(table, position)


class _Encoder:
    """Encodes column by column, but for those of an array that are `ready` to be copied at once."""

    def __init__(self, schema: Schema, table: Table) -> None:
        report_other_kinds(schema, table)
        self.columns, self.positions = schema.columns, schema.positions_in(table)
        self.ready, self.excluded = np.zeros(len(self.columns), bool), excluded(schema, table)
        if table.is_array:
            states = np.zeros(len(table.names))
            states[self.positions] = [column.states for column in self.columns]
            valid = np.where(states, table.extent.counts_to(states - 1), table.extent.in_bounds)
            self.ready = valid[self.positions] & [column.is_own_code for column in self.columns]
            self.ready &= ~self.excluded

    def write(
        self, block: Table, out: RowArray, *, strict: bool
    ) -> dict[int, Int[np.ndarray, " n"]]:
        """Encode into `out`, and give the rows of each variable that the model cannot take."""
        if self.ready.any():
            numbers = block.without_markers(block.cells)
            if len(self.positions) < len(block.names):
                numbers = numbers[:, self.positions]
            np.copyto(out, numbers, "unsafe", where=bool(self.ready.all()) or self.ready)
        unseen = {}
        if self.excluded.any():
            out[:, self.excluded] = np.nan
        for index in np.flatnonzero(~self.ready & ~self.excluded).tolist():
            column, cells = self.columns[index], Cells(block, self.positions[index])
            values, gaps = column.encode(cells)
            if (rows := (np.isnan(values) & ~gaps).nonzero()[0]).size:
                _report_unseen(column, cells, rows, strict=strict)
                unseen[index] = rows
            out[:, index] = values
        return unseen


def _report_unseen(column: Column, cells: Cells, rows: np.ndarray, *, strict: bool) -> None:
    place, text = cells.place(rows[0]), cells.text(rows[0])
    if strict:
        raise CmjaxError(
            f"{place}: the model cannot take {text if cells.table.is_array else quoted(text)}, "
            f"only {column.support}. Correct the value, name it under --also-missing, or train on "
            "data that has it."
        )
    examples = listing(dict.fromkeys(cells.text(row) for row in rows[:1000]), most=5)
    wanted = "date" if column.kind == "date" else "number"
    cause = "was not seen in training" if column.states else f"is not a {wanted}"
    notify(
        f"{place}: {examples} {cause} ({counted(len(rows), 'cell')}). Such a cell is kept as "
        "typed and counts as unobserved. If it means a gap, name it under --also-missing."
    )


def _allocate(shape: tuple[int, int], dtype: type, *, on_disk: bool) -> RowArray:
    if not on_disk:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as nameless:
        return np.memmap(nameless, dtype, "w+", shape=shape)
