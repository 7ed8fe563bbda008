"""Drawn rows as a table like the real one. It is built from the release alone."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cmjax.data import Table
from cmjax.data.column_cells import Mask
from cmjax.data.table import ArrowLayout
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.synthesis.gate.labels import POOLED
from cmjax.tables.synthesis.gate.layout import FileLayout, Sheet
from cmjax.tables.synthesis.gate.placeholders import Placeholders
from cmjax.tables.synthesis.gate.release import Release, Released
from cmjax.tables.synthesis.gate.specimens import GAP, written
from cmjax.tables.variables import TICK, NamedColumns, gaps_name


def as_table(release: Release, rows: NamedColumns, entity: Codes, seed: int) -> Table:
    return laid_out(as_columns(release, rows, entity, seed), release.layout)


def as_columns(release: Release, rows: NamedColumns, entity: Codes, seed: int) -> list[pd.Series]:
    random, columns = np.random.default_rng([seed, 1]), []
    for each in release.columns:
        there = rows.get(gaps_name(each.name), np.zeros(len(entity))) == 0
        if each.ticks is not None and TICK in rows:
            columns.append(_on_calendar(each, each.ticks, rows, there))
        elif each.column:
            drawn = _drawn(each, rows[each.name], there)
            columns.append(_with_made_up_labels(each, drawn, entity, seed, random))
        elif each.placeholders and each.name in rows:  # A key, whose rows have their codes.
            texts = each.placeholders.spelled(rows[each.name][there].astype(int), random)
            columns.append(made_up(each.specimens.series, [*map(each.as_cell, texts)], there))
        elif each.placeholders:
            labels = [rows[name][there] for name in each.within]
            cells = _placeholders(each, entity[there], labels, seed, random)
            columns.append(made_up(each.specimens.series, cells, there))
        elif each.filler:
            cells = each.filler.cells(len(entity), random)
            columns.append(made_up(each.specimens.series, cells, np.ones(len(entity), bool)))
        else:
            columns.append(_empty(each.specimens.series, len(entity)))
    return [each.reset_index(drop=True) for each in columns]


def _placeholders(
    released: Released,
    entity: Codes,
    labels: Sequence[np.ndarray],
    seed: int,
    random: np.random.Generator,
) -> list[Any]:
    """A cell for each row of those entities, with those labels."""
    assert released.placeholders
    owner = entity if released.is_own else np.arange(len(entity))
    _, firsts, places = np.unique(owner, return_index=True, return_inverse=True)
    dealt = _dealt(released.placeholders, len(firsts), [each[firsts] for each in labels], seed)
    fresh = [*map(released.as_cell, released.placeholders.spelled(dealt, random))]
    return [fresh[place] for place in places.tolist()]


def _with_made_up_labels(
    released: Released, drawn: pd.Series, entity: Codes, seed: int, random: np.random.Generator
) -> pd.Series:
    """With placeholders for the pooled label, and stand-ins for new names, if it has those."""
    if not (released.placeholders or released.stand_ins):
        return drawn
    stand_ins = released.stand_ins or {}
    cells = np.array([stand_ins.get(cell, cell) for cell in drawn.tolist()], object)
    if released.placeholders:
        is_pooled = drawn.isin([POOLED]).to_numpy()
        cells[is_pooled] = _placeholders(released, entity[is_pooled], [], seed, random)
    return made_up(released.specimens.series, cells.tolist(), np.ones(len(cells), bool))


def _dealt(placeholders: Placeholders, size: int, labels: Sequence[np.ndarray], seed: int) -> Codes:
    """Rows with the same placeholder have the same labels, as those of a city have one state."""
    # Columns that repeat alike, as a name and its email address do, are dealt alike.
    random = np.random.default_rng([seed, zlib.crc32(placeholders.repeats.tobytes())])
    dealt = placeholders.dealt(size, random)
    if not labels or not size:
        return dealt
    classes = np.unique(np.nan_to_num(labels, nan=-1), axis=1, return_inverse=True)[1].ravel()
    by_class = np.lexsort((random.random(size), classes))
    dealt[by_class] = np.sort(random.permutation(dealt.max() + 1)[dealt])
    return dealt * (classes.max() + 1) + classes


def _drawn(released: Released, values: np.ndarray, there: Mask) -> pd.Series:
    column, specimens = released.column, released.specimens
    assert column
    if column.states:
        return specimens.series.take(np.where(there, np.nan_to_num(values).astype(int), GAP))
    # Spelling is slow, so each distinct value is spelled once.
    distinct, places = np.unique(np.where(there, values, np.inf), return_inverse=True)
    is_value = distinct != np.inf
    cells = specimens.series.take(np.where(is_value, 0, GAP))
    if is_value.any():
        cells = written(cells, is_value, distinct[is_value], column, specimens)
    return cells.take(places)


def _on_calendar(
    released: Released, ticks: pd.Series, rows: NamedColumns, there: Mask
) -> pd.Series:
    """The real ticks. Past their end they are drawn, or else come again."""
    places = rows[TICK].astype(int)
    sources = ticks.index.get_indexer(np.where(places < 0, -1 - places, places))
    real = ticks.take(sources).reset_index(drop=True)
    if not released.column or (is_real := (places >= 0) & (sources >= 0)).all():
        return real
    drawn = _drawn(released, rows[released.name], there).reset_index(drop=True)
    return drawn.mask(is_real, real)


def made_up(specimens: pd.Series, fills: list[Any], there: Mask) -> pd.Series:
    """In the column's dtype, unless that is too small for them."""
    cells = np.full(len(there), specimens.iloc[GAP] if len(specimens) else None, object)
    cells[there] = fills
    if isinstance(specimens.dtype, pd.CategoricalDtype):
        return pd.Series(cells.tolist(), dtype="category")
    with suppress(OverflowError, TypeError, ValueError):
        return pd.Series(cells.tolist(), dtype=specimens.dtype)
    return pd.Series(cells.tolist())


def _empty(nothing: pd.Series, count: int) -> pd.Series:
    nullable = nothing.convert_dtypes() if nothing.dtype.kind in "iub" else nothing
    return nullable.reindex(range(count))


def laid_out(columns: Sequence[pd.Series], layout: FileLayout) -> Table:
    frame = pd.concat(columns, axis=1, ignore_index=True)
    frame.columns = pd.Index(layout.labels)
    frame = frame.set_index(layout.index) if layout.index else frame
    table = replace(layout.blank, cells=frame)
    if isinstance(layout.file, ArrowLayout):
        blank, changed = _blank_parquet(layout.file.original.schema, frame), range(frame.shape[1])
        return replace(table, layout=ArrowLayout(blank, frozenset(changed), layout.file.int96))
    if isinstance(layout.file, Sheet):
        from cmjax.data.formats.sheet_style import empty_sheet

        lines = len(layout.file.layout.top) + 1 + np.arange(len(frame))
        return replace(table, layout=empty_sheet(*layout.file, lines.tolist()), lines=lines)
    return table


def _blank_parquet(schema: pa.Schema, frame: pd.DataFrame) -> pa.Table:
    """The schema over nulls, but for the columns in which pandas keeps an index."""
    columns = {field.name: pa.nulls(len(frame), field.type) for field in schema}
    for name in (schema.pandas_metadata or {}).get("index_columns", ()):
        is_named = name in frame.index.names
        cells = pa.array(frame.index.get_level_values(name) if is_named else np.arange(len(frame)))
        with suppress(pa.ArrowException):
            cells = cells.cast(columns[name].type)
        columns[name] = cells
    emptied = set(map(str, frame.columns[frame.isna().any()]))
    fields = [
        pa.field(field.name, columns[field.name].type, field.nullable or field.name in emptied)
        for field in schema
    ]
    return pa.table(columns, pa.schema(fields, schema.metadata))
