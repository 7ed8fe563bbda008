"""Put a model's values into a table's gaps, in each column's own dtype, and change nothing else."""

from __future__ import annotations

from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool

from cmjax.data.column_cells import Cells, Mask, Numbers, is_decimal, text_of
from cmjax.data.notation import is_number, parse_number
from cmjax.data.schema.column import Column
from cmjax.data.schema.encoding import excluded, modelled_cells
from cmjax.data.schema.kinds.date import DateColumn
from cmjax.data.schema.schema import Schema
from cmjax.data.table import RowArray, Table
from cmjax.errors import CmjaxError

if TYPE_CHECKING:
    import pandas as pd


def fill(schema: Schema, table: Table, values: RowArray) -> Table:
    """A copy of the table with the decoded `values` in its gaps. A NaN leaves the gap open."""
    return fill_and_mark(schema, table, values)[0]


def fill_and_mark(
    schema: Schema, table: Table, values: RowArray
) -> tuple[Table, Bool[np.ndarray, "rows variables"]]:
    """As `fill`, and which cells were filled."""
    values = np.asarray(values)
    if values.shape != (len(table), len(schema.columns)):
        raise CmjaxError(
            f"The values have the shape {values.shape}, but the table has {len(table)} rows and "
            f"{len(schema.columns)} modelled columns. Give one value for each of those cells."
        )
    columns, values = {}, np.where(excluded(schema, table), np.nan, values)
    is_filled = np.isfinite(values)
    for index, (column, cells) in enumerate(modelled_cells(schema, table)):
        is_filled[:, index] &= column.encode(cells)[1]
        gaps, fills = is_filled[:, index], values[:, index]
        if gaps.any():
            columns[cells.position] = written_over(cells.series, gaps, fills[gaps], column, cells)
    return table.with_columns(columns), is_filled


def written_over(
    series: pd.Series, gaps: Mask, values: Numbers, column: Column, cells: Cells
) -> pd.Series:
    """The series with the decoded values at `gaps`, in the type and spelling of `cells`."""
    import pandas as pd

    if isinstance(column, DateColumn):
        fills = column.decode_like(values, cells)
        if isinstance(series.dtype, pd.CategoricalDtype):
            return _with(series.astype(object), gaps, fills).astype("category")
        is_guess = series.dtype.kind == "f" and not isinstance(fills[0], int)
        return _with(series.astype(object) if is_guess else series, gaps, fills)
    decoded = column.decode(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _filled_categories(series, gaps, [text_of(label) for label in decoded.tolist()])
    if isinstance(series.dtype, pd.StringDtype) or series.dtype.name.endswith("string[pyarrow]"):
        return _with(series, gaps, column.decode_as_text(values, cells))
    if all(is_number(label, ".") for label in column.labels):
        # A label of many digits is exact only as text.
        numbers = column.decode_numbers(values)
        exact = np.where(np.isnan(numbers), decoded.astype(object), numbers)
        if series.dtype.kind in "iuf":
            return _filled_numbers(series, gaps, numbers, exact)
        if is_decimal(series) or pd.api.types.infer_dtype(series) == "decimal":
            return _with(series, gaps, _as_decimals(series, exact))
    is_boolean = series.dtype.kind == "b" or all(
        isinstance(value, bool | np.bool_) for value in series.dropna()
    )
    if {label.lower() for label in column.labels} == {"false", "true"} and is_boolean:
        decoded = np.array([label.lower() == "true" for label in decoded])
    if series.dtype.kind == "b":
        return _with(series, gaps, decoded.astype(bool).tolist())
    # Left are objects, and columns of nothing but gaps, whose dtype pandas had to guess.
    return _with(series.astype(object), gaps, decoded.tolist())


def _with(series: pd.Series, gaps: Mask, fills: list[Any]) -> pd.Series:
    import pandas as pd

    cells = series.to_numpy(object, copy=True)
    cells[gaps] = fills
    return pd.Series(cells, dtype=series.dtype)


def _filled_numbers(
    series: pd.Series, gaps: Mask, numbers: Numbers, exact: np.ndarray
) -> pd.Series:
    dtype, long = series.dtype, np.isnan(numbers)
    plain = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))
    if plain.kind in "iu":
        bounds = np.iinfo(plain)
        numbers = np.rint(numbers).clip(bounds.min, np.nextafter(bounds.max + 1.0, 0))
    fills = np.where(long, 0, numbers).astype(plain)
    fills[long] = [int(digits) for digits in exact[long]]
    if not isinstance(dtype, np.dtype):
        return _with(series, gaps, fills.tolist())
    filled = series.copy()
    filled.iloc[np.flatnonzero(gaps)] = fills
    return filled


def _as_decimals(series: pd.Series, numbers: np.ndarray) -> list[Decimal]:
    """With as many places as the column has, and no more digits than its type holds."""
    if is_decimal(series):
        places, digits = series.dtype.pyarrow_dtype.scale, series.dtype.pyarrow_dtype.precision
        largest = Decimal(f"{'9' * digits}e{-places}")
    else:
        places = max((-value.as_tuple().exponent for value in series.dropna()), default=0)
        largest = Decimal("Infinity")
    rounded = (Decimal(f"{Decimal(str(number)):.{max(places, 0)}f}") for number in numbers)
    return [max(largest.copy_negate(), min(number, largest)) for number in rounded]


def _filled_categories(series: pd.Series, gaps: Mask, labels: list[str]) -> pd.Series:
    """Match by label, whatever the order of the dtype's categories, and add those it lacks."""
    import pandas as pd

    categories = series.cat.categories
    category_of = {text_of(category).strip(): category for category in categories}
    new = [label for label in dict.fromkeys(labels) if label not in category_of]
    for label in new:
        if categories.dtype.kind in "iuf" and len(categories) and is_number(label, "."):
            number = parse_number(label)
            category_of[label] = int(number) if number.is_integer() else number
        else:
            category_of[label] = label == "True" if categories.dtype.kind == "b" else label
    added = [category_of[label] for label in new if category_of[label] not in categories]
    widened = series.cat.add_categories(added) if added else series
    codes = widened.cat.codes.to_numpy(np.int64, copy=True)
    codes[gaps] = widened.cat.categories.get_indexer([category_of[label] for label in labels])
    return pd.Series(pd.Categorical.from_codes(codes, dtype=widened.dtype))
