"""Encode a table's cells as the numbers that a model sees."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float32

from cmjax.data.column import LARGEST_NUMBER, Column, Numbers, counting_labels
from cmjax.data.grid import Rows, too_large
from cmjax.data.grid_encoding import compact_dtype, outside
from cmjax.data.schema import Schema
from cmjax.data.table import Table
from cmjax.data.wording import counted, listing, notify, quoted
from cmjax.errors import CmjaxError

if TYPE_CHECKING:
    from cmjax.data.cells import Cells, Mask


class Encoded(NamedTuple):
    """`values` is NaN at each gap, and also where `unseen` marks a value that the model lacks."""

    values: Float32[np.ndarray, "rows columns"]
    unseen: Bool[np.ndarray, "rows columns"]


def encode(schema: Schema, table: Table) -> Encoded:
    """Encode a table under a schema. Values that the model cannot take are reported."""
    return _encode(schema, table, strict=False)


def encode_rows(schema: Schema, table: Table, *, strict: bool) -> Rows:
    """Only the values, as bytes if they fit. If `strict`, an unseen value is an error."""
    values = _encode(schema, table, strict=strict).values
    return values.astype(compact_dtype(schema, complete=not np.isnan(values).any()), copy=False)


def _encode(schema: Schema, table: Table, *, strict: bool) -> Encoded:
    shape = (len(table), len(schema.columns))
    encoded = Encoded(np.empty(shape, np.float32), np.empty(shape, bool))
    for index, (column, cells) in enumerate(modelled_cells(schema, table)):
        values, gaps = encode_cells(column, cells)
        unseen = np.isnan(values) & ~gaps
        encoded.values[:, index], encoded.unseen[:, index] = values, unseen
        if unseen.any():
            _report_unseen(column, cells, np.flatnonzero(unseen), strict=strict)
    return encoded


def _report_unseen(column: Column, cells: Cells, rows: np.ndarray, *, strict: bool) -> None:
    place = cells.place(rows[0])
    if strict:
        raise outside(place, quoted(cells.text(rows[0])), column)
    examples = listing(dict.fromkeys(cells.text(row) for row in rows[:1000]), most=5)
    cause = "was not seen in training" if column.states else "is not a number"
    notify(
        f"{place}: {examples} {cause} ({counted(len(rows), 'cell')}). Such a cell is kept as "
        "typed and counts as unobserved. If it means a gap, name it under --also-missing."
    )


def modelled_cells(schema: Schema, table: Table) -> Iterator[tuple[Column, Cells]]:
    """Each of the schema's columns with the table's cells for it."""
    from cmjax.data.cells import Cells

    for column, position in zip(schema.columns, _positions(schema, table), strict=True):
        yield column, Cells(table, position, schema)


def _positions(schema: Schema, table: Table) -> list[int]:
    position = {name: index for index, name in enumerate(table.names)}
    # A name that the model does not know may be one of its own in another letter case.
    known = set(schema.all_names)
    spare = {name.casefold(): index for name, index in position.items() if name not in known}
    for name in schema.names:
        if name not in position and name.casefold() in spare:
            position[name] = spare.pop(name.casefold())
    absent = [name for name in schema.names if name not in position]
    trained_without_names = schema.all_names == counting_labels(len(schema.all_names))
    if table.has_header and not absent:
        return [position[name] for name in schema.names]
    if not table.has_header or trained_without_names:
        return schema.positions_among(len(table.names), table.source)
    raise CmjaxError(
        f"{table.source} lacks {counted(len(absent), 'column')} of the model: {listing(absent)}. "
        f"It has {listing(table.names)}. Add or rename columns; an added one may be empty."
    )


def encode_cells(column: Column, cells: Cells) -> tuple[Numbers, Mask]:
    """A column's encoded values, and which of its cells are gaps."""
    from cmjax.data.cells import holds_numbers

    if not column.states:
        check_finite(cells)
    values, gaps = column.encode_numbers(cells.numbers), cells.number_gaps
    if column.labels and not holds_numbers(cells.series):
        words, indices = cells.words
        if column.labels == ("0", "1"):
            words = [{"False": "0", "True": "1"}.get(word, word) for word in words]
        codes = np.array([column.code_of(word) for word in words])[indices]
        if not column.has_number_labels:
            spelled = np.array([word in cells.label_gap_words for word in words])[indices]
            gaps = spelled & np.isnan(codes)  # A label of the model is never a gap.
        values = np.where(gaps, np.nan, np.where(np.isnan(codes), values, codes))
    return values, gaps


def check_finite(cells: Cells) -> None:
    for row in np.flatnonzero(np.abs(cells.numbers) > LARGEST_NUMBER)[:1]:
        raise too_large(cells.place(row), cells.numbers[row])
