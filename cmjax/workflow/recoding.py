"""A `Dataset` has a schema of its own. Bring its rows under a model's."""

from typing import TYPE_CHECKING

import numpy as np

from cmjax.data import Column, Dataset, Schema, load_rows
from cmjax.data.schema.kinds.date import DateColumn
from cmjax.errors import CmjaxError
from cmjax.names import Split
from cmjax.storage.run import Run
from cmjax.training.scoring import Data
from cmjax.workflow.saving import has_own_schema

if TYPE_CHECKING:
    import pandas as pd


def dataset_rows(run: Run, dataset: Dataset, split: Split) -> Data:
    """One split as the model sees it, with columns matched by name and labels by their text."""
    rows = {"train": dataset.train, "valid": dataset.valid, "test": dataset.test}.get(split)
    if rows is None:
        raise CmjaxError(f"This data set has no {split} split. Choose train or valid.")
    theirs, ours = dataset.schema, run.schema
    if theirs.image_shape and ours.image_shape and theirs.image_shape != ours.image_shape:
        raise CmjaxError(
            f"The data set's images have the shape {theirs.image_shape}, but the model was trained "
            f"on {ours.image_shape}. Give images of that height, width and channels."
        )
    if list(map(_encoding, theirs.columns)) == list(map(_encoding, ours.columns)):
        return rows
    if not has_own_schema(run):
        _require_same_states(theirs, ours)
        return load_rows(rows, ours)
    if left_out := [name for name, _ in theirs.unmodelled if name in ours.names]:
        raise CmjaxError(
            f"The data set leaves out the model's column {left_out[0]!r}. Pass the file or "
            "DataFrame itself, in place of a Dataset."
        )
    return load_rows(_cells(theirs, rows), ours)


def _encoding(column: Column) -> tuple[object, ...]:
    of_dates = (column.calendar, column.clock) if isinstance(column, DateColumn) else ()
    return column.name, column.kind, column.labels, column.origin, *of_dates


def _require_same_states(theirs: Schema, ours: Schema) -> None:
    """A bare model knows no labels, but it can tell that the codes are not its own."""
    for given, known in zip(theirs.columns, ours.columns, strict=False):
        if given.labels and known.states not in (0, given.states) and not given.is_own_code:
            raise CmjaxError(
                f"Column {given.name!r} of the data set has {given.states} labels, and the model "
                f"has {known.states}. Pass the run, which knows its labels, or encode the data "
                "with load_rows(source, schema)."
            )


def _cells(schema: Schema, rows: Data) -> "pd.DataFrame":
    """The rows as a DataFrame. `Schema.decode` would round them as it does a model's answers."""
    import pandas as pd

    cells = {}
    for column, values in zip(schema.columns, rows.T, strict=True):
        if column.labels:
            codes = np.nan_to_num(values, nan=-1).astype(int)
            cells[column.name] = pd.Categorical.from_codes(codes, column.labels)
        elif column.kind == "date":
            cells[column.name] = column.decode_for_frame(values)
        else:
            cells[column.name] = values.astype(float) + column.origin if column.origin else values
    return pd.DataFrame(cells).reindex(columns=schema.all_names)
