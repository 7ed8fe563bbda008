"""Load any source as encoded rows: a whole data set for training, or one split for a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmjax.data import limits
from cmjax.data.encoding import encode_rows
from cmjax.data.grid import Grid, Rows, with_gaps
from cmjax.data.grid_encoding import encode_grid
from cmjax.data.grid_inference import grid_schema
from cmjax.data.inference import joint_schema
from cmjax.data.options import DETECT, ReadOptions
from cmjax.data.schema import Schema
from cmjax.data.sources import WHOLE, Part, Splits, open_source
from cmjax.data.table import Table, table_of_grid
from cmjax.data.wording import notify
from cmjax.errors import CmjaxError

MOST_VALID_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Dataset:
    """Encoded rows: float32 with NaN for a gap, or uint8 if complete and discrete.

    Attributes:
        schema: The columns.
        train, valid, test: Each `(rows, variables)`. `test` is None if the source has no such rows.
    """

    schema: Schema
    train: Rows
    valid: Rows
    test: Rows | None = None


def load_dataset(
    source: Any, *, valid: Any = None, seed: int = 0, reading: ReadOptions = DETECT
) -> Dataset:
    """Read data, infer its schema and split it.

    Args:
        source: A file, a folder, a known name, `tfds:NAME`, a DataFrame, or an array of shape
            `(rows, variables)`.
        valid: Validation rows, in any of those forms. By default they are the source's own, or
            else a tenth of its training rows.
        seed: Chooses that tenth.
        reading: How to find and read the data.
    """
    splits = open_source(source, reading)
    parts = [_read(splits, "train", source)]
    if valid is not None:
        parts.append(_read(open_source(valid, reading), "valid", valid))
    elif "valid" in splits:
        parts.append(splits["valid"]())
    spellings = (*(reading.missing or ()), *reading.also_missing)
    parts = [with_gaps(part, spellings) if isinstance(part, Grid) else part for part in parts]
    schema = _infer(parts, reading)
    encoded = [_encode(schema, part, reading, strict=False) for part in parts]
    if len(encoded) == 1:
        encoded = list(hold_out(encoded[0], seed, last=_holds_out_last(splits, parts[0])))
    return Dataset(schema, *encoded, *_test_rows(splits, schema, reading))


def load_rows(
    source: Any,
    schema: Schema,
    *,
    split: str = "test",
    seed: int = 0,
    reading: ReadOptions = DETECT,
) -> Rows:
    """New data as a model sees it: `(rows, variables)`, encoded under its schema.

    Args:
        source: What `load_dataset` takes. Columns with names may stand in any order.
        schema: A run's `schema`, or the result of `load_schema`.
        split: Which rows of a data set with splits. A single file or table is used whole.
        seed: Divides a source without validation rows, as in `load_dataset`.
        reading: How to find and read the data.
    """
    if split not in ("train", "valid", "test"):
        raise CmjaxError(f"There is no split {split!r}. Give --split train, valid or test.")
    splits = open_source(source, reading, schema)
    if split != "test" and "train" in splits and "valid" not in splits:
        part = splits["train"]()
        rows = _encode_later(schema, part, reading)
        train, valid = hold_out(rows, seed, last=_holds_out_last(splits, part))
        return train if split == "train" else valid
    return _encode_later(schema, _read(splits, split, source), reading)


def _read(splits: Splits, split: str, source: Any) -> Part:
    if read := splits.get(split) or splits.get(WHOLE):
        return read()
    raise CmjaxError(
        f"{source} has no {split} split, only {' and '.join(splits)}. "
        "Add one, name a single file, or choose another with --split when evaluating."
    )


def _infer(parts: list[Part], options: ReadOptions) -> Schema:
    grids = [part for part in parts if isinstance(part, Grid)]
    if len(grids) == len(parts):
        return grid_schema(grids, options)
    tables = [part if isinstance(part, Table) else table_of_grid(part) for part in parts]
    return joint_schema(tables, options)


def _encode(schema: Schema, part: Part, options: ReadOptions, *, strict: bool) -> Rows:
    if isinstance(part, Grid):
        return encode_grid(schema, part)
    return encode_rows(schema, part.read_with(options), strict=strict)


def _encode_later(schema: Schema, part: Part, options: ReadOptions) -> Rows:
    """Encode rows that had no say in the schema."""
    if isinstance(part, Grid):
        missing = schema.missing if options.missing is None else options.missing
        part = with_gaps(part, (*(missing or ()), *schema.also_missing, *options.also_missing))
    return _encode(schema, part, options, strict=True)


def _test_rows(splits: Splits, schema: Schema, options: ReadOptions) -> list[Rows]:
    """The test rows, if there are any. A fault in them is no reason not to train."""
    try:
        return [_encode_later(schema, splits["test"](), options)] if "test" in splits else []
    except CmjaxError as error:
        notify(f"The test split is left out. {error}")
        return []


def _holds_out_last(splits: Splits, part: Part) -> bool:
    """Published image sets are shuffled, and by custom their last images validate."""
    is_images = isinstance(part, Grid) and part.image_shape is not None and not part.sorted_by_name
    return is_images and WHOLE not in splits


def hold_out(rows: Rows, seed: int, *, last: bool = False) -> tuple[Rows, Rows]:
    """Training rows and validation rows. A lone row has to serve as both."""
    if len(rows) == 1:
        return rows, rows
    count = min(max(1, len(rows) // 10), MOST_VALID_ROWS)
    # Only a slice leaves a large file on disk.
    if last or (isinstance(rows, np.memmap) and rows.nbytes > limits.LARGE_ARRAY_BYTES):
        return rows[:-count], np.array(rows[-count:])
    held = np.zeros(len(rows), bool)
    held[np.random.default_rng(seed % 2**64).choice(len(rows), count, replace=False)] = True
    return np.asarray(rows)[~held], np.asarray(rows)[held]
