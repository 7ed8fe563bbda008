"""Describe and encode arrays of numbers, a block at a time so that they can stay on disk."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Shaped

from cmjax.data import limits
from cmjax.data.column import LARGEST_NUMBER, PIXEL_STATES, Column, counting_labels, labelled
from cmjax.data.numeric import column_of_numbers, overrides
from cmjax.data.options import ReadOptions
from cmjax.data.schema import ImageShape, Schema, Unmodelled
from cmjax.data.spelling import is_number, number_label, parse_number
from cmjax.data.wording import notify
from cmjax.errors import CmjaxError

Rows = Shaped[np.ndarray, "rows columns"]

LARGEST_CODE = 63  # Past this, whole numbers are more likely amounts than categories.


@dataclass(frozen=True)
class Extent:
    """Each column's least and greatest value (NaN if it is empty), and whether all are whole."""

    low: Shaped[np.ndarray, " columns"]
    high: Shaped[np.ndarray, " columns"]
    whole: Shaped[np.ndarray, " columns"]
    complete: bool

    def __or__(self, other: "Extent") -> "Extent":
        return Extent(
            np.fmin(self.low, other.low),
            np.fmax(self.high, other.high),
            self.whole & other.whole,
            self.complete and other.complete,
        )

    def within(self, largest: float | np.ndarray) -> bool:
        """Whether all values are whole numbers from 0 to `largest`."""
        return bool(self.whole.all() and not ((self.low < 0) | (self.high > largest)).any())


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of numbers without column names. `states` is set if every column has that many."""

    rows: Rows
    source: str
    image_shape: ImageShape | None = None
    states: int | None = None
    sorted_by_name: bool = False  # Then the last rows are no fair sample of the rest.

    def blocks(self) -> Iterator[tuple[int, Rows]]:
        step = max(1, limits.BLOCK_CELLS // self.rows.shape[1])
        for start in range(0, len(self.rows), step):
            yield start, np.asarray(self.rows[start : start + step])

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, row {row + 1}, column '{column}'"

    @cached_property
    def extent(self) -> Extent:
        total = None
        for start, block in self.blocks():
            whole, complete = np.ones(block.shape[1], bool), True
            if block.dtype.kind == "f":
                for row, column in np.argwhere(np.abs(block) > np.float32(LARGEST_NUMBER))[:1]:
                    raise too_large(self.place(start + row, column), block[row, column])
                whole, complete = ~(block > np.floor(block)).any(0), not np.isnan(block).any()
            low, high = (pick.reduce(block).astype(float) for pick in (np.fmin, np.fmax))
            part = Extent(low, high, whole, complete)
            total = part if total is None else total | part
        assert total is not None, "a grid has rows"
        return total


def too_large(place: str, number: float) -> CmjaxError:
    return CmjaxError(
        f"{place}: {number} is too large to model. Correct it, or empty the cell to make it a gap."
    )


def as_grid(array: np.ndarray, source: str) -> Grid:
    """Check an array of rows or of images, and flatten the images."""
    if array.dtype.kind not in "biuf":
        raise CmjaxError(f"{source} holds {array.dtype} values. Give an array of real numbers.")
    if not 1 <= array.ndim <= 4 or array.size == 0:
        raise CmjaxError(
            f"{source} has the shape {array.shape}. Give rows x columns, or images x height x "
            "width with or without channels, and at least one of each."
        )
    limits.check_columns(array[0].size, source)
    if isinstance(array, np.ma.MaskedArray):
        array = array.astype(np.float64).filled(np.nan)
    if array.dtype == bool:
        array = array.view(np.uint8)
    if array.ndim <= 2:
        return Grid(np.asarray(array)[:, None] if array.ndim == 1 else _plain(array), source)
    if array.ndim == 3:
        array = array[..., None]
    if array.shape[1] in (1, 3) and array.shape[3] > 4:
        array = array.transpose(0, 2, 3, 1)
    grid = Grid(array.reshape(len(array), -1), source, array.shape[1:])
    extent = grid.extent
    if not extent.whole.all() and np.nanmin(extent.low) >= 0 and np.nanmax(extent.high) <= 1:
        notify(f"The pixels of {source} run from 0 to 1. They are scaled to 0 to 255.")
        return replace(grid, rows=np.rint(grid.rows * np.float32(255), dtype=np.float32))
    return grid


def _plain(array: np.ndarray) -> np.ndarray:
    return array if isinstance(array, np.memmap) else np.asarray(array)


def with_gaps(grid: Grid, spellings: Sequence[str]) -> Grid:
    """The grid with NaN in place of numbers that mean missing, such as -999."""
    markers = [parse_number(spelling) for spelling in spellings if is_number(spelling, ".")]
    if not markers:
        return grid
    dtype = np.result_type(grid.rows.dtype, np.float32)
    rows = _allocate(grid.rows.shape, dtype, on_disk=isinstance(grid.rows, np.memmap))
    for start, block in grid.blocks():
        marked = np.isin(block, np.array(markers, dtype))
        rows[start : start + len(block)] = np.where(marked, np.nan, block)
    return replace(grid, rows=rows)


def grid_schema(grids: Sequence[Grid], options: ReadOptions) -> Schema:
    """A schema that covers all of `grids`, such as training and validation rows."""
    first, extent = grids[0], grids[0].extent
    for other in grids[1:]:
        if other.rows.shape[1] != first.rows.shape[1]:
            raise CmjaxError(
                f"{other.source} has {other.rows.shape[1]:,} columns, but {first.source} has "
                f"{first.rows.shape[1]:,}. Give both the same columns."
            )
        extent |= other.extent
    names = counting_labels(first.rows.shape[1])
    chosen = overrides(options, names)
    if first.image_shape and not chosen:
        columns = _image_columns(names, extent, first)
        return Schema(columns, first.image_shape, (), (), options.missing, options.also_missing)

    are_codes = extent.within(LARGEST_CODE)
    are_bytes = not are_codes and all(grid.rows.dtype == np.uint8 for grid in grids)
    sample = None if are_codes and not chosen else _sample(grids)
    modelled, unmodelled = [], []
    for index, name in enumerate(names):
        kind = chosen.get(name)
        if kind == "exclude" or np.isnan(extent.high[index]):
            unmodelled.append(Unmodelled(name, "excluded" if kind == "exclude" else "empty"))
        elif kind is None and (are_codes or are_bytes):
            states = PIXEL_STATES if are_bytes else int(extent.high[index]) + 1
            modelled.append(labelled(name, counting_labels(states)))
        else:
            assert sample is not None
            modelled.append(_number_column(index, kind, sample, extent, grids))
    return assemble(modelled, unmodelled, names, first.source, options)


def assemble(
    columns: Sequence[Column],
    unmodelled: Sequence[Unmodelled],
    names: Sequence[str],
    source: str,
    options: ReadOptions,
) -> Schema:
    """Make a schema, and tell the user which columns it leaves out."""
    left_out = [f"{name!r} ({reason})" for name, reason in unmodelled if reason != "excluded"]
    summary = ", ".join(left_out[:20]) + (", ..." if len(left_out) > 20 else "")
    remedy = "To model a column that has values, name it under --categorical or --continuous."
    if not columns:
        raise CmjaxError(f"{source} has no column to model: {summary or 'all excluded'}. {remedy}")
    if left_out:
        notify(f"These columns pass through without being modelled: {summary}. {remedy}")
    order = tuple(names) if unmodelled else ()
    return Schema(
        tuple(columns), None, tuple(unmodelled), order, options.missing, options.also_missing
    )


def _image_columns(names: Sequence[str], extent: Extent, grid: Grid) -> tuple[Column, ...]:
    if grid.states or extent.within(1):
        return tuple(labelled(name, counting_labels(grid.states or 2)) for name in names)
    if not extent.within(PIXEL_STATES - 1):
        raise CmjaxError(
            f"The images in {grid.source} have values from {np.nanmin(extent.low):g} to "
            f"{np.nanmax(extent.high):g}. Give whole numbers from 0 to 255 or fractions from 0 "
            "to 1, or flatten the images to rows to model them as real numbers."
        )
    return tuple(Column(name, "pixel") for name in names)


def _sample(grids: Sequence[Grid]) -> Rows:
    """Evenly spaced rows: all of them, unless the grids are large."""
    step = 1 + sum(grid.rows.size for grid in grids) // limits.BLOCK_CELLS
    sample = np.concatenate([grid.rows[::step] for grid in grids])
    return sample.astype(np.result_type(sample.dtype, np.float32))


def _number_column(
    index: int, kind: str | None, sample: Rows, extent: Extent, grids: Sequence[Grid]
) -> Column:
    def describe(numbers: np.ndarray) -> Column:
        return column_of_numbers(str(index), numbers[~np.isnan(numbers)], kind)

    if len(sample) == sum(len(grid.rows) for grid in grids):
        return describe(sample[:, index])
    extremes = np.array([extent.low[index], extent.high[index]], sample.dtype)
    column = describe(np.concatenate([sample[:, index], extremes]))
    if column.kind == "continuous" or (column.kind == "integer" and extent.whole[index]):
        return column
    # The sample may lack a rare label or the only fraction.
    return describe(np.concatenate([grid.rows[:, index] for grid in grids]).astype(sample.dtype))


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
    encoded = _allocate((len(grid.rows), len(positions)), dtype, on_disk=on_disk)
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


def _allocate(shape: tuple[int, ...], dtype: np.dtype, *, on_disk: bool) -> np.ndarray:
    if not on_disk:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as nameless:
        return np.memmap(nameless, dtype, "w+", shape=shape)
