"""Frames of other libraries than pandas, such as Polars. They pass through Arrow, by Narwhals."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


class Library(NamedTuple):
    """What it takes to give a frame back as it came, with nothing of its cells.

    Attributes:
        enums: The columns with a fixed list of labels, which Arrow does not tell from others.
    """

    name: str
    is_lazy: bool
    enums: tuple[str, ...]

    def frame_of(self, table: pa.Table) -> Any:
        import narwhals.stable.v2 as nw
        import pyarrow as pa

        backend, enums = nw.Implementation.from_string(self.name), {}
        for name in set(self.enums).intersection(table.column_names):
            cells = table[name].combine_chunks()
            if pa.types.is_dictionary(cells.type):
                enums[name] = nw.Enum(cells.dictionary.to_pylist())
                position = table.column_names.index(name)
                table = table.set_column(position, name, cells.dictionary_decode())
        if self.is_lazy and not backend.is_polars():
            # A frame of Spark's belongs to a session, which is the caller's to choose.
            in_arrow = nw.from_native(table)
            return table if backend.is_spark_like() else in_arrow.lazy(backend).to_native()
        frame = nw.from_arrow(table, backend=backend.to_native_namespace())
        if enums:
            frame = frame.with_columns(nw.col(name).cast(kind) for name, kind in enums.items())
        return (frame.lazy() if self.is_lazy else frame).to_native()


def library_of(data: Any) -> Library | None:
    """None for an array, a frame of pandas, and whatever else is no frame."""
    pandas = sys.modules.get("pandas")
    if isinstance(data, np.ndarray | list) or (pandas and isinstance(data, pandas.DataFrame)):
        return None
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return None
    enums = (name for name, kind in frame.collect_schema().items() if isinstance(kind, nw.Enum))
    return Library(frame.implementation.value, isinstance(frame, nw.LazyFrame), tuple(enums))


def arrow_of(data: Any) -> pa.Table:
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data)
    return (frame.collect() if isinstance(frame, nw.LazyFrame) else frame).to_arrow()


def pandas_of(table: pa.Table) -> pd.DataFrame:
    """Without the floats that pandas would make of whole numbers with gaps, in lists too."""
    import pandas as pd
    import pyarrow as pa

    by_pandas = table.schema.pandas_metadata is not None
    gappy = {column.type for column in table.columns if column.null_count or not by_pandas}

    def dtype_of(kind: pa.DataType) -> object:
        if pa.types.is_nested(kind) or pa.types.is_decimal(kind):
            return pd.ArrowDtype(kind)
        if kind in gappy and pa.types.is_integer(kind):
            return pd.api.types.pandas_dtype(str(kind).replace("u", "U").replace("i", "I"))
        return pd.BooleanDtype() if kind in gappy and pa.types.is_boolean(kind) else None

    for position, own in enumerate(table.schema):
        # Polars numbers its labels without a sign, which older Arrow cannot hand to pandas.
        if pa.types.is_dictionary(own.type) and pa.types.is_unsigned_integer(own.type.index_type):
            signed = pa.dictionary(pa.int64(), own.type.value_type, own.type.ordered)
            table = table.set_column(position, own.with_type(signed), table[position].cast(signed))
    return table.to_pandas(types_mapper=dtype_of)


def in_type(series: pd.Series, kind: pa.DataType | None) -> pa.Array:
    """As Arrow cells of that type, if they fit it. That of an empty column was only a guess."""
    import pyarrow as pa

    cells = pa.array(series, from_pandas=True)
    with suppress(pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):
        return cells if kind is None else cells.cast(kind)
    return cells
