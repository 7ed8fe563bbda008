"""Read and write Parquet. A column that was not changed goes back exactly as it came."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cmjax.data import limits
from cmjax.data.column_cells import columns_of
from cmjax.data.formats.files import damaged, opened
from cmjax.data.frames import pandas_of
from cmjax.data.table import ArrowLayout, Table, table_from
from cmjax.errors import CmjaxError

_MISFITS = (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError)


def read_parquet(path: Path, rows: int | None, *, keep_layout: bool) -> Iterator[Table]:
    """Chunks of at most `rows` rows, or if that is None, the one whole table."""
    with opened(path) as stream:
        try:
            file = _without_overflow(stream)
            width = len(file.schema_arrow)
            limits.check_columns(width, str(path))
            if rows is None or file.metadata.num_rows == 0:
                limits.check_size(file.metadata.num_rows * width, str(path))
                chunks: Iterable[pa.Table] = [file.read()]
            else:
                batches = file.iter_batches(limits.chunk_rows(rows, width))
                chunks = (pa.Table.from_batches([batch]) for batch in batches)
            for chunk in chunks:
                table = table_from(pandas_of(chunk), str(path))
                layout = ArrowLayout(chunk, int96=bool(_int96_columns(file)))
                yield replace(table, layout=layout) if keep_layout else table
        except (pa.ArrowException, OSError) as error:
            raise damaged(path, error) from error


def _int96_columns(file: pq.ParquetFile) -> list[str]:
    columns = map(file.schema.column, range(len(file.schema)))
    return [column.path for column in columns if column.physical_type == "INT96"]


def _without_overflow(stream: IO[bytes]) -> pq.ParquetFile:
    """Arrow reads INT96 as nanoseconds, in which the year 9999 wraps around to 1816."""
    fine, wide = (pq.ParquetFile(stream, coerce_int96_timestamp_unit=u) for u in ("ns", "us"))
    if not (names := _int96_columns(fine)):
        return fine
    for batch in wide.iter_batches(columns=names):
        try:
            batch.cast(fine.read_row_groups([], names).schema)
        except pa.ArrowInvalid:
            return wide
    return fine


def write_parquet(tables: Iterator[Table], stream: IO[bytes]) -> None:
    """A column has one type, known only after its last cell. So the chunks wait on disk."""
    first = next(tables)
    int96 = isinstance(first.layout, ArrowLayout) and first.layout.int96
    with tempfile.TemporaryFile() as spool:
        schemas: list[pa.Schema] = []
        used: list[list[pa.DataType | None]] = []
        try:
            for table in chain([first], tables):
                chunk, texts = _chunk_of(table)
                schemas.append(chunk.schema)
                used.append([c.type if c.null_count < len(c) else None for c in chunk.columns])
                for part in (chunk, texts):
                    with pa.ipc.new_stream(spool, part.schema) as waiting:
                        waiting.write_table(part)
            schema = _common_schema(schemas[0], list(zip(*used, strict=True)))
            spool.seek(0)
            with pq.ParquetWriter(stream, schema, use_deprecated_int96_timestamps=int96) as writer:
                for _ in schemas:
                    chunk, texts = (pa.ipc.open_stream(spool).read_all() for _ in range(2))
                    writer.write_table(_conformed(chunk, texts, schema))
        except _MISFITS as error:
            raise CmjaxError(
                f"A column of {table.source} changes its type, which Parquet does not allow "
                f"({error}). Write a .csv file instead."
            ) from error


def _chunk_of(table: Table) -> tuple[pa.Table, pa.Table]:
    """The typed columns, and the text of those that may yet turn out to be text."""
    if isinstance(table.layout, ArrowLayout):
        return table.as_arrow(), pa.table({})
    frame, texts = table.frame.rename(columns=str), {}
    if table.is_written:
        typed = {}
        for name, cells in zip(table.names, columns_of(table), strict=True):
            typed[name], texts[name] = cells.typed(), cells.untrimmed_texts
            if cells.number_gaps.all():
                typed[name] = typed[name].mask(cells.number_gaps)
        frame = pd.DataFrame(typed)
    chunk = pa.Table.from_pandas(frame, preserve_index=any(frame.index.names) or None)
    return chunk, pa.table(texts)


def _common_schema(first: pa.Schema, used: Sequence[Sequence[pa.DataType | None]]) -> pa.Schema:
    fields: list[pa.Field] = []
    for field, kinds in zip(first, used, strict=True):
        rivals = [pa.schema([field.with_type(kind)]) for kind in set(kinds) - {None}]
        try:
            fields += pa.unify_schemas(rivals, promote_options="permissive") if rivals else [field]
        except _MISFITS:
            fields.append(field.with_type(pa.large_string()))
    # What pandas noted of the first chunk's dtypes holds only if they are kept.
    return first if fields == list(first) else pa.schema(fields)


def _conformed(chunk: pa.Table, texts: pa.Table, schema: pa.Schema) -> pa.Table:
    columns = []
    for field, cells in zip(schema, chunk.columns, strict=True):
        if field.name in texts.column_names and "string" in str(field.type):
            text = texts[field.name]
            cells = pc.if_else(pc.equal(text, ""), None, text)
        if cells.type != field.type:
            is_empty = cells.null_count == len(cells)
            cells = pa.nulls(len(cells), field.type) if is_empty else cells.cast(field.type)
        columns.append(cells)
    return pa.table(columns, schema=schema)
