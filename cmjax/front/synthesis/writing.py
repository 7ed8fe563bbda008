"""Drawn rows as a table with the real one's columns, types, spelling and layout."""

import io
import uuid
from contextlib import suppress
from copy import copy
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

from cmjax.data import Table
from cmjax.data.column_cells import Cells, columns_of
from cmjax.data.schema.filling import written_over
from cmjax.data.table import ParquetLayout, SheetLayout
from cmjax.front.synthesis.placeholders import placeholders
from cmjax.front.synthesis.plan import Plan, gaps_of, named_levels
from cmjax.front.synthesis.variables import Mask, Rows, Variable


def as_real(plan: Plan, rows: Rows, seed: int) -> Table:
    """Nothing else of the real file comes along: no notes, totals, other sheets or index."""
    count, random = len(rows[plan.columns[0].name]), np.random.default_rng([seed, 1])
    modelled, columns = {each.name: each for each in plan.columns}, []
    for name, cells in zip(plan.table.names, columns_of(plan.table), strict=True):
        # A gap is spelled as most real ones are, by copying one of those.
        there, gap = np.ones(count, bool), 0
        if name in plan.gaps:
            there, gap = (
                rows[plan.gaps[name].name] == 0,
                _commonest(cells, plan.gaps[name].real == 1),
            )
        if name in modelled:
            columns.append(_drawn(modelled[name], cells, rows[name], there, gap))
        elif name in plan.placeholders:
            columns.append(_invented(name, cells, there, gap, random))
        else:
            columns.append(_empty(cells.series, count))
    frame = pd.concat([each.reset_index(drop=True) for each in columns], axis=1, ignore_index=True)
    frame.columns = plan.table.frame.columns
    if levels := named_levels(plan.source):
        frame = frame.set_index(levels)
    return _laid_out(frame, plan.source)


def _drawn(own: Variable, cells: Cells, values: np.ndarray, there: Mask, gap: int) -> pd.Series:
    if own.column.states:
        words, indices = cells.words
        examples = np.full(own.column.states, gap)
        is_label = np.isin(words, own.column.labels)[indices]
        for known in (~np.isnan(own.real), is_label & ~np.isnan(own.real)):
            examples[own.real[known].astype(int)] = np.flatnonzero(known)
        return cells.series.take(np.where(there, examples[np.nan_to_num(values).astype(int)], gap))
    example = int(np.isfinite(own.real).argmax())
    series = cells.series.take(np.where(there, example, gap))
    if not there.any():
        return series
    if series.dtype == object and isinstance(cells.series.iloc[example], str):
        return _over(series, there, own.column.decode_as_text(values[there], cells))
    return written_over(series, there, values[there], own.column, cells)


def _invented(
    name: str, cells: Cells, there: Mask, gap: int, random: np.random.Generator
) -> pd.Series:
    words, indices = cells.words
    known = np.flatnonzero(~gaps_of(cells))
    example = cells.series.iloc[known[0]]
    is_number = isinstance(example, int | float | np.number | Decimal) and not cells.strays.any()
    real = [words[index] for index in indices[known]]
    if is_number:  # Arrow writes a long float with an exponent.
        real = [str(abs(int(Decimal(word)))) for word in real]
    fresh: list = placeholders(name, real, int(there.sum()), random) if there.any() else []
    if is_number:
        fresh = [Decimal(word) if isinstance(example, Decimal) else int(word) for word in fresh]
    elif isinstance(example, uuid.UUID):
        fresh = list(map(uuid.UUID, fresh))
    elif isinstance(example, bytes):
        fresh = [word.encode() for word in fresh]
    return _over(cells.series.take(np.full(len(there), gap)), there, fresh)


def _over(series: pd.Series, there: Mask, fills: list) -> pd.Series:
    """In the series' dtype, unless that is too small for them."""
    cells = series.to_numpy(object, copy=True)
    cells[there] = fills
    if isinstance(series.dtype, pd.CategoricalDtype):  # Its categories are the real values.
        return pd.Series(cells.tolist(), dtype="category")
    with suppress(OverflowError, TypeError, ValueError):
        return pd.Series(cells.tolist(), dtype=series.dtype)
    return pd.Series(cells.tolist())


def _empty(series: pd.Series, count: int) -> pd.Series:
    nothing = series.iloc[:0].reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        nothing = nothing.cat.remove_unused_categories()
    elif series.dtype.kind in "iub":
        nothing = nothing.convert_dtypes()
    return nothing.reindex(range(count))


def _commonest(cells: Cells, among: Mask) -> int:
    """A row that has the commonest text among those."""
    indices = cells.words[1]
    return int((among & (indices == np.bincount(indices[among]).argmax())).argmax())


def _laid_out(frame: pd.DataFrame, real: Table) -> Table:
    table = replace(real, cells=frame, lines=None, asides=())
    if isinstance(real.layout, ParquetLayout):
        blank = _blank_parquet(real.layout.original.schema, frame)
        return replace(table, layout=ParquetLayout(blank, frozenset(range(frame.shape[1]))))
    if isinstance(real.layout, SheetLayout) and real.lines is not None:
        lines = real.lines[0] + np.arange(len(frame))
        blank_sheet = _blank_sheet(real.layout, lines.tolist(), frame.shape[1])
        return replace(table, layout=blank_sheet, lines=lines)
    return table


def _blank_parquet(schema: pa.Schema, frame: pd.DataFrame) -> pa.Table:
    """The real file's schema over nulls, but for the columns in which pandas keeps an index."""
    levels = (schema.pandas_metadata or {}).get("index_columns", ())
    columns = {field.name: pa.nulls(len(frame), field.type) for field in schema}
    for name in (level for level in levels if isinstance(level, str)):
        is_named = name in frame.index.names
        cells = pa.array(frame.index.get_level_values(name) if is_named else np.arange(len(frame)))
        with suppress(pa.ArrowException):
            cells = cells.cast(columns[name].type)
        columns[name] = cells
    fields = [field.with_type(columns[field.name].type) for field in schema]
    # pandas saves an index that counts the rows as its first and last number.
    if named := [each["name"] for each in levels if isinstance(each, dict) and each["name"]]:
        index = pa.Table.from_pandas(frame, preserve_index=True)
        blank = pa.table(columns, pa.schema(fields, index.schema.metadata))
        return blank.append_column(named[0], index[named[0]])
    return pa.table(columns, pa.schema(fields, schema.metadata))


def _blank_sheet(layout: SheetLayout, lines: list[int], width: int) -> SheetLayout:
    """A new workbook with the real sheet's name, heading, widths and number formats."""
    import openpyxl

    real = openpyxl.load_workbook(io.BytesIO(layout.workbook), data_only=True)[layout.sheet]
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    sheet = workbook.active
    sheet.title = layout.sheet
    for letter, dimension in real.column_dimensions.items():
        sheet.column_dimensions[letter].width = dimension.width
    for column in range(layout.first_column, layout.first_column + width):
        for line in range(1, lines[0]):
            old, new = real.cell(line, column), sheet.cell(line, column)
            new.value, new.font = old.value, copy(old.font)
            new.data_type = old.data_type  # Or else text that starts with = would be a formula.
        body = (real.cell(line, column) for line in range(lines[0], real.max_row + 1))
        shown = next((cell.number_format for cell in body if cell.value is not None), "General")
        for line in lines if shown != "General" else ():
            sheet.cell(line, column).number_format = shown
    workbook.save(saved)
    return replace(layout, workbook=saved.getvalue())
