"""Write tables in the format that a path's suffix names, without risk to an earlier file."""

import gzip
import shutil
import tempfile
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path
from typing import IO

from cmjax.atomic import replacing
from cmjax.data.files import PathLike, suffix_of
from cmjax.data.table import Table, TextLayout
from cmjax.errors import CmjaxError

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".data", ".dat", ".tab", "")
_TYPED_SUFFIXES = (".xlsx", ".parquet", ".npy", ".npz")


def write_table(table: Table, path: PathLike) -> None:
    """Write a table. One that came from a file of the same format keeps that file's layout."""
    write_chunks([table], path)


def write_chunks(tables: Iterable[Table], path: PathLike) -> None:
    """Write tables with the same columns one below the other, holding few in memory."""
    path, rest = Path(path).expanduser(), iter(tables)
    first = next(rest, None)
    if first is None:
        raise CmjaxError(f"There are no rows to write to {path}. Ask for at least one.")
    check_output_format(path, first)
    write = _writer(suffix_of(path))
    with replacing(path) as draft, draft.open("wb") as stream:
        if path.suffix.lower() != ".gz":
            write(chain([first], rest), stream)
            return
        # Some writers go back in their output, which gzip cannot.
        with tempfile.TemporaryFile() as plain, gzip.GzipFile("", "wb", 6, stream, 0) as packed:
            write(chain([first], rest), plain)
            plain.seek(0)
            shutil.copyfileobj(plain, packed)


def check_output_format(path: PathLike, table: Table | None = None) -> None:
    """Refuse a suffix that names no format of tables, so that this is known before long work."""
    suffix = suffix_of(Path(path))
    own = table is not None and isinstance(table.layout, TextLayout) and table.layout.suffix
    if suffix not in (*_TEXT_SUFFIXES, *_TYPED_SUFFIXES, own):
        raise CmjaxError(
            f"Cannot write a table as {suffix}. End the name of {path} with .csv, .tsv, .txt, "
            ".data, .xlsx, .parquet, .npy or .npz."
        )


def _writer(suffix: str) -> Callable[[Iterable[Table], IO[bytes]], None]:
    from cmjax.data import text_writing, typed_writing

    typed = {
        ".xlsx": typed_writing.write_xlsx,
        ".parquet": typed_writing.write_parquet,
        ".npy": typed_writing.write_npy,
        ".npz": typed_writing.write_npz,
    }
    return typed.get(suffix, lambda tables, stream: text_writing.write_text(tables, suffix, stream))
