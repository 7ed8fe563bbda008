"""Write tables to the formats that store numbers as numbers: xlsx, Parquet and NumPy's."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cmjax.data.cells import Cells, holds_numbers, texts_of
from cmjax.data.table import SheetLayout, Table
from cmjax.data.wording import quoted
from cmjax.errors import CmjaxError


def write_xlsx(tables: Iterable[Table], stream: IO[bytes]) -> None:
    from cmjax.data.workbook import update_workbook, write_workbook

    def rows(first: Table, rest: Iterable[Table]) -> Iterator[Iterable[Any]]:
        if first.has_header:
            yield first.names
        for table in chain([first], rest):
            yield from _typed_frame(table).itertuples(index=False, name=None)

    rest = iter(tables)
    first = next(rest)
    if isinstance(first.layout, SheetLayout):
        update_workbook(first, first.layout, stream)
    else:
        write_workbook(rows(first, rest), stream)


def write_parquet(tables: Iterable[Table], stream: IO[bytes]) -> None:
    import pyarrow.parquet as pq

    rest = iter(tables)
    first, *second = islice(rest, 2)

    def converted(table: Table) -> pa.Table:
        # The first chunk fixes the types, and a column that starts whole may not stay so.
        frame = _typed_frame(table, whole_numbers=not second).rename(columns=str)
        named_index = any(frame.index.names)
        return pa.Table.from_pandas(frame, preserve_index=named_index or (not second and None))

    try:
        head = converted(first)
        with pq.ParquetWriter(stream, head.schema) as writer:
            writer.write_table(head)
            for table in chain(second, rest):
                writer.write_table(converted(table).cast(head.schema))
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise CmjaxError(
            f"A column of {first.source} changes its type, which Parquet does not allow "
            f"({error}). Write a .csv file instead."
        ) from error


def _typed_frame(table: Table, *, whole_numbers: bool = True) -> pd.DataFrame:
    """The frame, with numbers where a file had them as text. Codes such as 007 stay text."""
    if table.layout is None:
        return table.frame
    columns = {}
    for position, name in enumerate(table.names):
        cells = Cells(table, position)
        numbers = cells.numbers[~cells.number_gaps]
        if numbers.size and np.isfinite(numbers).all() and not cells.has_codes:
            whole = whole_numbers and (numbers % 1 == 0).all() and (abs(numbers) < 2**53).all()
            columns[name] = pd.Series(cells.numbers, dtype="Int64" if whole else float)
        elif pd.api.types.infer_dtype(cells.series).startswith(("mixed", "string", "empty")):
            texts = pd.Series(texts_of(cells.series).to_pylist(), dtype="string")
            columns[name] = texts.mask(texts == "")
        else:
            columns[name] = cells.series.reset_index(drop=True)
    return pd.DataFrame(columns)


def write_npy(tables: Iterable[Table], stream: IO[bytes]) -> None:
    """NumPy leaves room in the header for the row count to grow, so it can be set at the end."""
    rows, first = 0, None
    for table in tables:
        array = _as_array(table)
        if first is None:
            first = array
            stream.write(_npy_header(first, len(first)))
        if not np.can_cast(array.dtype, first.dtype):
            raise CmjaxError(
                f"The rows of {table.source} change from {first.dtype} to {array.dtype}. "
                "Write a .csv file instead."
            )
        stream.write(array.astype(first.dtype, copy=False).tobytes())
        rows += len(array)
    if first is not None and rows > len(first):
        stream.seek(0)
        stream.write(_npy_header(first, rows))


def write_npz(tables: Iterable[Table], stream: IO[bytes]) -> None:
    np.savez_compressed(stream, data=np.concatenate([_as_array(table) for table in tables]))


def _npy_header(like: np.ndarray, rows: int) -> bytes:
    header = io.BytesIO()
    fields = {"descr": like.dtype.str, "fortran_order": False, "shape": (rows, *like.shape[1:])}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def _as_array(table: Table) -> np.ndarray:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in table.frame.dtypes):
        array = table.frame.to_numpy()
    else:
        array = np.column_stack(
            [_numbers(Cells(table, index)) for index in range(len(table.names))]
        )
    return array.reshape(-1, *table.image_shape) if table.image_shape else array


def _numbers(cells: Cells) -> np.ndarray:
    if cells.series.dtype.kind == "b" or holds_numbers(cells.series):
        return cells.series.to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(np.isnan(cells.numbers) & ~cells.number_gaps)[:1]:
        raise CmjaxError(
            f"{cells.place(row)}: {quoted(cells.text(row))} is not a number, and a NumPy file "
            "holds only numbers. Write a .csv, .xlsx or .parquet file instead."
        )
    return cells.numbers
