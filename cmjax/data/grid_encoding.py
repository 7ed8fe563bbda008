"""Encode an array under a schema, and refuse a value that its column cannot take."""

import numpy as np

from cmjax.data import limits
from cmjax.data.column import PIXEL_STATES, Column
from cmjax.data.grid import Grid, Rows, allocate
from cmjax.data.schema import Schema
from cmjax.data.spelling import number_label
from cmjax.errors import CmjaxError


def encode_grid(schema: Schema, grid: Grid) -> Rows:
    """The grid's rows under `schema`, without a copy if they need no change."""
    if grid.image_shape and schema.image_shape and grid.image_shape != schema.image_shape:
        raise CmjaxError(
            f"The images in {grid.source} have the shape {grid.image_shape}, but the model was "
            f"trained on {schema.image_shape}. Give images of that height, width and channels."
        )
    positions = schema.positions_among(grid.rows.shape[1], grid.source)
    states = np.array([column.states for column in schema.columns])
    extent = grid.extent
    dtype = compact_dtype(schema, complete=extent.complete)
    on_disk = isinstance(grid.rows, np.memmap) and grid.rows.nbytes > limits.LARGE_ARRAY_BYTES
    unchanged = (
        len(positions) == grid.rows.shape[1]
        and all(column.is_own_code for column in schema.columns)
        and (extent.whole & ~(extent.low < 0) & ~(extent.high >= states))[states > 0].all()
    )
    if unchanged and (grid.rows.dtype == dtype or (on_disk and grid.rows.dtype == np.float32)):
        return grid.rows
    encoded = allocate((len(grid.rows), len(positions)), dtype, on_disk=on_disk)
    for start, block in grid.blocks():
        target = encoded[start : start + len(block)]
        if unchanged:
            target[:] = block
            continue
        block = block.astype(np.result_type(block.dtype, np.float32), copy=False)
        for index, (column, position) in enumerate(zip(schema.columns, positions, strict=True)):
            numbers = block[:, position]
            values = column.encode_numbers(numbers)
            for row in np.flatnonzero(np.isnan(values) & ~np.isnan(numbers))[:1]:
                raise outside(grid.place(start + row, position), number_label(numbers[row]), column)
            target[:, index] = values
    return encoded


def outside(place: str, value: str, column: Column) -> CmjaxError:
    return CmjaxError(
        f"{place}: the model cannot take {value}, only {column.support}. Correct the value, "
        "name it under --also-missing, or train on data that has it."
    )


def compact_dtype(schema: Schema, *, complete: bool) -> np.dtype:
    fits_bytes = all(0 < column.states <= PIXEL_STATES for column in schema.columns)
    return np.dtype(np.uint8 if complete and fits_bytes else np.float32)
