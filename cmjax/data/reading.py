"""Read a file of any format as a table, whole or in chunks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cmjax.data import array_files, limits
from cmjax.data.files import PathLike, damaged, format_of, opened
from cmjax.data.options import DETECT, ReadOptions
from cmjax.data.schema import Schema
from cmjax.data.table import Table, table_from, table_of_frame

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


def read_table(
    path: PathLike, options: ReadOptions = DETECT, schema: Schema | None = None
) -> Table:
    """Read a whole file. A model's `schema` helps to settle what the file leaves in doubt."""
    (table,) = _read(Path(path).expanduser(), options, schema, None)
    return table


def read_chunks(
    path: PathLike, options: ReadOptions = DETECT, schema: Schema | None = None, rows: int = 65536
) -> Iterator[Table]:
    """Read delimited text, Parquet or .npy at most `rows` at a time, and other formats whole."""
    return _read(Path(path).expanduser(), options, schema, rows)


def read_array(path: Path, options: ReadOptions) -> np.ndarray | None:
    """The array in a file, or None if its format is one for tables."""
    match format_of(path):
        case "npy":
            return array_files.read_npy(path)
        case "npz":
            return array_files.read_npz(path, options.sheet)
        case "idx":
            return array_files.read_idx(path)
        case "mat":
            return array_files.read_mat(path)
        case "png":
            return array_files.read_pngs([path])
    return None


def _read(
    path: Path, options: ReadOptions, schema: Schema | None, rows: int | None
) -> Iterator[Table]:
    found = format_of(path)
    if rows is None and found != "npy":
        limits.check_size(path.stat().st_size, str(path))
    if found == "text":
        from cmjax.data.delimited import read_delimited

        yield from read_delimited(path, options, schema, rows)
    elif found == "xlsx":
        from cmjax.data.workbook import read_workbook

        yield read_workbook(path, options, schema)
    else:
        tables = _parquet(path, rows) if found == "parquet" else _array(path, options, rows)
        done = 0
        for table in tables:
            yield replace(table.read_with(options), lines=np.arange(len(table)) + done + 1)
            done += len(table)


def _array(path: Path, options: ReadOptions, rows: int | None) -> Iterator[Table]:
    array = read_array(path, options)
    assert array is not None
    if rows is None or array.size == 0 or array.ndim == 0:
        yield table_from(array, str(path))
        return
    rows = limits.chunk_rows(rows, array[0].size)
    for start in range(0, len(array), rows):
        yield table_from(array[start : start + rows], str(path))


def _parquet(path: Path, rows: int | None) -> Iterator[Table]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with opened(path) as stream:
        try:
            file = pq.ParquetFile(stream)
            width = len(file.schema_arrow)
            limits.check_columns(width, str(path))
            if rows is None or file.metadata.num_rows == 0:
                limits.check_size(file.metadata.num_rows * width, str(path))
                batches = [file.read()]
            else:
                batches = file.iter_batches(limits.chunk_rows(rows, width))
            for batch in batches:
                yield table_of_frame(_frame_of(batch), str(path))
        except (pa.ArrowException, OSError) as error:
            raise damaged(path, error) from error


def _frame_of(batch: "pa.Table") -> "pd.DataFrame":
    """Whole numbers stay whole, where pandas would make floats of a column with gaps."""
    import pandas as pd
    import pyarrow as pa

    nullable = {pa.bool_(): pd.BooleanDtype()} | {
        pa.type_for_alias(name.lower()): pd.api.types.pandas_dtype(name)
        for name in (f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))
    }
    return batch.to_pandas(types_mapper=None if batch.schema.pandas_metadata else nullable.get)
