"""Rows of numbers without names, worked through in blocks so that they can stay on disk."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Shaped

from cmjax.data import limits
from cmjax.data.column import LARGEST_NUMBER
from cmjax.data.spelling import is_number, parse_number
from cmjax.data.wording import notify
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape

Rows = Shaped[np.ndarray, "rows columns"]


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
        array = np.ma.filled(array.astype(np.float64), np.nan)
    if array.dtype == bool:
        array = array.view(np.uint8)
    if array.ndim <= 2:
        rows = array if isinstance(array, np.memmap) else np.asarray(array)
        return Grid(rows[:, None] if rows.ndim == 1 else rows, source)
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


def with_gaps(grid: Grid, spellings: Sequence[str]) -> Grid:
    """The grid with NaN in place of numbers that mean missing, such as -999."""
    markers = [parse_number(spelling) for spelling in spellings if is_number(spelling, ".")]
    if not markers:
        return grid
    dtype = np.result_type(grid.rows.dtype, np.float32)
    rows = allocate(grid.rows.shape, dtype, on_disk=isinstance(grid.rows, np.memmap))
    for start, block in grid.blocks():
        marked = np.isin(block, np.array(markers, dtype))
        rows[start : start + len(block)] = np.where(marked, np.nan, block)
    return replace(grid, rows=rows)


def allocate(shape: tuple[int, ...], dtype: np.dtype, *, on_disk: bool) -> np.ndarray:
    if not on_disk:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as nameless:
        return np.memmap(nameless, dtype, "w+", shape=shape)
