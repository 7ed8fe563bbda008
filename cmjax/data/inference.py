"""Decide from a table's cells what kind each column is, and which are not to be modelled."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cmjax.data import limits
from cmjax.data.column import Column, Numbers, labelled
from cmjax.data.encoding import check_finite
from cmjax.data.grid import Grid
from cmjax.data.grid_inference import assemble, grid_schema
from cmjax.data.numeric import column_of_numbers, overrides
from cmjax.data.options import DETECT, ReadOptions
from cmjax.data.schema import Reason, Schema, Unmodelled
from cmjax.data.spelling import DOUBTFUL_MISSING, is_date, is_number, parse_number
from cmjax.data.table import Table, TextLayout
from cmjax.data.wording import listing, notify
from cmjax.errors import CmjaxError

if TYPE_CHECKING:
    from cmjax.data.cells import Cells

_IDENTIFIER_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid)$|^(index|#|unnamed: 0)$)|[a-z]I[dD]$")


def infer_schema(table: Table, options: ReadOptions = DETECT) -> Schema:
    """The schema of one table. Columns that it leaves out are reported by a warning."""
    return joint_schema([table], options)


def joint_schema(tables: Sequence[Table], options: ReadOptions) -> Schema:
    """A schema that covers all of `tables`, such as training and validation rows."""
    from cmjax.data.cells import Cells

    tables = [table.read_with(options) for table in tables]
    first = tables[0]
    options = replace(
        options, missing=first.options.missing, also_missing=first.options.also_missing
    )
    orders = [_positions_like(first, table) for table in tables]
    columns = [
        [Cells(table, order[index]) for table, order in zip(tables, orders, strict=True)]
        for index in range(len(first.names))
    ]
    if not first.has_header and all(map(_is_all_numbers, columns)):
        schema = grid_schema([_as_grid(cells) for cells in zip(*columns, strict=True)], options)
    else:
        schema = _column_by_column(first, columns, options)
    encoding = first.layout.encoding if isinstance(first.layout, TextLayout) else None
    return replace(schema, decimal=first.decimal, encoding=encoding)


def _positions_like(first: Table, table: Table) -> list[int]:
    """Where each of the first table's columns stands in another."""
    if first.has_header and table.has_header:
        if absent := [name for name in first.names if name not in table.names]:
            raise CmjaxError(
                f"{table.source} lacks the columns {listing(absent)} of {first.source}. "
                "Give both the same columns."
            )
        return [table.names.index(name) for name in first.names]
    if len(table.names) != len(first.names):
        raise CmjaxError(
            f"{table.source} has {len(table.names):,} columns, but {first.source} has "
            f"{len(first.names):,}. Give both the same columns."
        )
    return list(range(len(first.names)))


def _is_all_numbers(column: Sequence[Cells]) -> bool:
    return not any(
        cells.series.dtype == "category"
        or cells.has_codes
        or not (np.isfinite(cells.numbers) | cells.number_gaps).all()
        for cells in column
    )


def _as_grid(row_of_cells: Sequence[Cells]) -> Grid:
    table = row_of_cells[0].table
    rows = np.column_stack([cells.numbers for cells in row_of_cells])
    if (table.frame.dtypes == np.uint8).all() and not np.isnan(rows).any():
        rows = rows.astype(np.uint8)
    return Grid(rows, table.source, table.image_shape)


def _column_by_column(
    table: Table, columns: Sequence[Sequence[Cells]], options: ReadOptions
) -> Schema:
    chosen = overrides(options, table.names)
    modelled, unmodelled = [], []
    for name, column in zip(table.names, columns, strict=True):
        described = _describe(name, column, chosen.get(name))
        if isinstance(described, Column):
            modelled.append(described)
        else:
            unmodelled.append(Unmodelled(name, described))
    if table.layout is not None and options.missing is None:
        _report_doubtful_gaps(modelled, dict(zip(table.names, columns, strict=True)))
    return assemble(modelled, unmodelled, table.names, table.source, options)


def _describe(name: str, column: Sequence[Cells], kind: str | None) -> Column | Reason:
    if kind == "exclude":
        return "excluded"
    dtype = column[0].series.dtype
    if dtype.kind in "mM":
        kind = kind if kind == "categorical" else None
    elif dtype == "category":
        kind = kind or "categorical"
    numbers = np.concatenate([cells.numbers[~cells.number_gaps] for cells in column])
    numbers, others = numbers[~np.isnan(numbers)], int(np.isnan(numbers).sum())
    has_codes = any(cells.has_codes for cells in column)
    if kind in ("continuous", "integer"):
        if others and not numbers.size:
            raise CmjaxError(
                f"Column {name!r} holds no numbers, so it cannot be --{kind}. "
                "Use --categorical, or --decimal if its numbers are misread."
            )
        as_numbers = True
    elif kind == "categorical" or not others:
        as_numbers = not others and not (has_codes and (numbers % 1 == 0).all())
    else:
        as_numbers = not has_codes and _are_strays(column, numbers, others)
    if as_numbers and numbers.size:
        for cells in column:
            check_finite(cells)
        complete = not any(cells.number_gaps.any() for cells in column)
        if kind is None and _counts_rows(name, numbers, complete, column[0].table):
            return "identifier"
        return column_of_numbers(name, numbers, kind)
    counts = _label_counts(column)
    if not counts:
        return "empty"
    if kind is None and (reason := _why_not_labels(name, counts, is_time=dtype.kind in "mM")):
        return reason
    limits.check_categories(len(counts), name)
    return labelled(name, tuple(sorted(counts, key=_numbers_first)))


def _numbers_first(label: str) -> tuple[float, str]:
    return (parse_number(label) if is_number(label, ".") else np.inf), label


def _are_strays(column: Sequence[Cells], numbers: Numbers, others: int) -> bool:
    """Whether the words in a column are slips among measurements, as in 3.1, 2.7, `unknown`."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    strays = sum(
        len(np.unique(cells.words[1][np.isnan(cells.numbers) & ~cells.number_gaps]))
        for cells in column
    )
    mostly = numbers.size >= 4 * others
    measured = len(distinct) > 10 or (len(distinct) > 2 and (distinct % 1).any())
    return bool(
        (measured and strays <= max(3, len(distinct) // 5) and len(distinct) > 2 * strays)
        or (mostly and strays == 1 and 2 * len(distinct) > numbers.size)
    )


def _counts_rows(name: str, numbers: Numbers, complete: bool, table: Table) -> bool:
    """Whether whole numbers name the rows rather than measure them."""
    if len(table.names) == 1 or (numbers % 1).any():
        return False
    distinct = len(np.unique(numbers))
    if _IDENTIFIER_NAME.search(name):
        return distinct > 2 and 2 * distinct > len(numbers)
    serial = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(complete and serial and len(numbers) >= 50)


def _label_counts(column: Sequence[Cells]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for cells in column:
        words, indices = cells.words
        for word, count in zip(words, np.bincount(indices).tolist(), strict=True):
            if word not in cells.label_gap_words:
                counts[word] += count
    return counts


def _why_not_labels(name: str, counts: Counter[str], *, is_time: bool) -> Reason | None:
    examples = list(counts)[:200]
    if is_time or sum(map(is_date, examples)) >= 0.8 * len(examples):
        return "date"
    distinct, observed = len(counts), counts.total()
    is_prose = sum(example.count(" ") for example in examples) >= 2 * len(examples)
    if distinct > limits.MAX_CATEGORIES and observed > 10 * distinct and not is_prose:
        return "identifier" if _IDENTIFIER_NAME.search(name) else None
    unique = distinct == observed and distinct >= (3 if _IDENTIFIER_NAME.search(name) else 8)
    if unique or distinct > limits.MAX_CATEGORIES or (distinct > 20 and 2 * distinct > observed):
        return "free text" if is_prose else "identifier"
    return None


def _report_doubtful_gaps(modelled: Sequence[Column], columns: dict[str, Sequence[Cells]]) -> None:
    """NA among numbers shows how the file spells a gap. Among labels alone it may be a label."""
    import pyarrow.compute as pc

    for word in sorted(DOUBTFUL_MISSING):
        users = [
            column
            for column in modelled
            if any(pc.any(pc.equal(cells.texts, word)).as_py() for cells in columns[column.name])
        ]
        if users and not any(column.has_number_labels for column in users):
            notify(
                f"{word!r} is read as missing in {listing(column.name for column in users)}. If "
                "it is a category, list the real spellings of a gap with --missing ('' for none)."
            )
