"""Decide what kind each column of an array is."""

from collections.abc import Sequence

import numpy as np

from cmjax.data import limits
from cmjax.data.column import PIXEL_STATES, Column, counting_labels, labelled
from cmjax.data.grid import Extent, Grid, Rows
from cmjax.data.numeric import column_of_numbers, overrides
from cmjax.data.options import ReadOptions
from cmjax.data.schema import Schema, Unmodelled
from cmjax.data.wording import notify
from cmjax.errors import CmjaxError

LARGEST_CODE = 63  # Past this, whole numbers are more likely amounts than categories.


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
