"""Put a model's values into a table's gaps, and leave every other cell as it was typed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Shaped

from cmjax.data.column import Column, Numbers
from cmjax.data.encoding import encode_cells, modelled_cells
from cmjax.data.schema import Schema
from cmjax.data.spelling import is_number, parse_number, units_of
from cmjax.data.table import Table, TextLayout
from cmjax.errors import CmjaxError

if TYPE_CHECKING:
    import pandas as pd

    from cmjax.data.cells import Cells, Mask


def fill(schema: Schema, table: Table, values: Shaped[np.ndarray, "rows columns"]) -> Table:
    """A copy of the table with the decoded `values` in its gaps. A NaN leaves the gap open."""
    values = np.asarray(values)
    if values.shape != (len(table), len(schema.columns)):
        raise CmjaxError(
            f"The values have the shape {values.shape}, but the table has {len(table)} rows and "
            f"{len(schema.columns)} modelled columns. Give one value for each of those cells."
        )
    frame = table.frame.reset_index(drop=True)  # A copy, which repeated labels cannot confuse.
    for (column, cells), fills in zip(modelled_cells(schema, table), values.T, strict=True):
        gaps = encode_cells(column, cells)[1] & np.isfinite(fills)
        if gaps.any():
            filled = _filled(column, cells, gaps, fills[gaps])
            frame.isetitem(cells.position, filled.set_axis(frame.index))
    return replace(table, frame=frame.set_axis(table.frame.index))


def _filled(column: Column, cells: Cells, gaps: Mask, values: Numbers) -> pd.Series:
    import pandas as pd

    series, decoded = cells.series, column.decode(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _filled_categories(column, cells, gaps, values)
    if series.dtype.kind in "iuf" and _all_numbers(column):
        return _filled_numbers(series, gaps, column.decode_numbers(values))
    if isinstance(series.dtype, pd.StringDtype) or _is_string_arrow(series.dtype):
        return _with(series, gaps, _as_text(column, cells, decoded))
    if {label.lower() for label in column.labels} == {"false", "true"} and _holds_truths(series):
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


def _all_numbers(column: Column) -> bool:
    return not np.isnan(column.label_numbers).any()


def _is_string_arrow(dtype: Any) -> bool:
    return str(dtype) in ("string[pyarrow]", "large_string[pyarrow]")


def _holds_truths(series: pd.Series) -> bool:
    return all(isinstance(value, bool | np.bool_) for value in series.dropna())


def _filled_numbers(series: pd.Series, gaps: Mask, numbers: Numbers) -> pd.Series:
    dtype = series.dtype
    plain = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))
    if plain.kind in "iu":
        bounds = np.iinfo(plain)
        numbers = np.rint(numbers).clip(bounds.min, np.nextafter(bounds.max + 1.0, 0))
    if not isinstance(dtype, np.dtype):
        return _with(series, gaps, numbers.astype(plain).tolist())
    filled = series.copy()
    filled.iloc[np.flatnonzero(gaps)] = numbers.astype(plain)
    return filled


def _as_text(column: Column, cells: Cells, decoded: np.ndarray) -> list[str]:
    """Fills in the way that the file writes the column: its decimal mark, and any $ or %."""
    if not column.has_number_labels:
        return decoded.tolist()
    before, after = "", ""
    for row in np.flatnonzero(~np.isnan(cells.numbers))[:1]:
        before, after = units_of(cells.text(row))
    decimal = cells.table.decimal or "."
    if not isinstance(cells.table.layout, TextLayout):
        decimal = cells.table.options.decimal or "."

    def spell(number: float) -> str:
        digits = np.format_float_positional(abs(number), trim="-").replace(".", decimal)
        return f"{'-' if number < 0 else ''}{before}{digits}{after}"

    return [spell(number) for number in decoded.astype(float)]


def _filled_categories(column: Column, cells: Cells, gaps: Mask, values: Numbers) -> pd.Series:
    """Match by label, whatever the order of the dtype's categories, and add those it lacks."""
    import pandas as pd

    from cmjax.data.cells import text_of

    series = cells.series
    categories = series.cat.categories
    category_of = {text_of(category).strip(): category for category in categories}
    labels = [text_of(label) for label in column.decode(values).tolist()]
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
