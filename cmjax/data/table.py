"""A table as it was typed, with what it takes to write it back in the same way."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int

from cmjax.data import limits
from cmjax.data.column import counting_labels
from cmjax.data.grid import Grid, as_grid
from cmjax.data.options import DETECT, ReadOptions
from cmjax.data.spelling import tidy
from cmjax.data.wording import listing
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class TextLayout:
    """How a delimited file was saved. `preamble` is the title and the header, letter for letter."""

    separator: str = ","
    encoding: str = "utf-8"
    byte_order_mark: bool = False
    line_end: str = "\n"
    preamble: str | None = None
    quoted_columns: frozenset[int] = frozenset()
    suffix: str = ""


@dataclass(frozen=True)
class SheetLayout:
    """The workbook that a table came from, and the sheet and first column where it stands."""

    workbook: bytes = field(repr=False)
    sheet: str
    first_column: int


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as they were typed: text for a delimited file, and else in their own dtypes.

    Attributes:
        frame: The cells.
        names: The columns' names without padding, or `0`, `1`, ... if there is no header.
        source: What messages call the table.
        lines: The line of the file on which each row starts.
        asides: Blank lines and notes, each with the number of rows above it.
    """

    frame: pd.DataFrame
    names: tuple[str, ...]
    source: str = "the table"
    has_header: bool = True
    decimal: str | None = None
    options: ReadOptions = DETECT
    layout: TextLayout | SheetLayout | None = None
    image_shape: ImageShape | None = None
    lines: Int[np.ndarray, " rows"] | None = None
    asides: tuple[tuple[int, str], ...] = ()

    def __len__(self) -> int:
        return len(self.frame)

    def place(self, row: int, position: int) -> str:
        """Where a cell is, for a message."""
        unit = "line" if isinstance(self.layout, TextLayout) else "row"
        number = row + 1 if self.lines is None else self.lines[row]
        return f"{self.source}, {unit} {number}, column {self.names[position]!r}"

    def read_with(self, options: ReadOptions) -> Table:
        """The table under later options, where they say how cells are spelled."""
        missing = self.options.missing if options.missing is None else options.missing
        also_missing = tuple(dict.fromkeys(self.options.also_missing + options.also_missing))
        merged = replace(self.options, missing=missing, also_missing=also_missing)
        return replace(self, options=merged, decimal=options.decimal or self.decimal)


def column_names(header: Iterable[Any], source: str) -> tuple[str, ...]:
    """Tidy names. A column without one is called what pandas calls it."""
    names = tuple(tidy(str(cell)) or f"Unnamed: {index}" for index, cell in enumerate(header))
    limits.check_columns(len(names), source)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise CmjaxError(
            f"{source} has more than one column named {listing(repeated)}. Rename them, or give "
            "--header no if the first row is data."
        )
    return names


def no_rows(source: str) -> CmjaxError:
    return CmjaxError(
        f"{source} has no rows of data. Give at least one, or --header no if the only row is data."
    )


def table_of_frame(frame: pd.DataFrame, source: str) -> Table:
    if frame.empty:
        raise CmjaxError(f"{source} is empty. Give at least one row and one column.")
    names = column_names(frame.columns, source)
    return Table(frame, names, source, has_header=names != counting_labels(len(names)))


def table_of_grid(grid: Grid) -> Table:
    import pandas as pd

    rows = np.asarray(grid.rows, grid.rows.dtype.newbyteorder("="))
    names = counting_labels(rows.shape[1])
    frame = pd.DataFrame(rows, copy=False)
    return Table(frame, names, grid.source, has_header=False, image_shape=grid.image_shape)


def table_from(data: Any, source: str | None = None) -> Table:
    """A DataFrame, an array or a list of rows as a table. The data is never changed."""
    import pandas as pd

    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame | pd.Series):
        return table_of_frame(pd.DataFrame(data), source or "the DataFrame")
    source = source or "the array"
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise CmjaxError("The rows differ in length. Give every row the same columns.") from None
    if array.dtype.names and array.ndim == 1:
        return table_of_frame(pd.DataFrame(array), source)
    if array.dtype.kind in "OUST" and array.ndim in (1, 2):
        # Asked for objects, NumPy leaves the numbers in a mixed list as numbers.
        return table_of_frame(pd.DataFrame(np.asarray(data, dtype=object), dtype=object), source)
    return table_of_grid(as_grid(array, source))
