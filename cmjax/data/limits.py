"""How much the data layer takes. Input past a limit is refused before any work is done on it."""

import numpy as np

from cmjax.errors import CmjaxError

MAX_COLUMNS = 50_000
MAX_CATEGORIES = 1_000
MAX_TABLE_BYTES = 4 * 2**30  # Of a file that is read whole. Streams and .npy files have no limit.
MAX_WORKBOOK_BYTES = 2**30  # Unpacked.
MAX_LINE_CHARACTERS = 2**24
LARGEST_NUMBER = float(np.finfo(np.float32).max) / 2

# An array past this size stays on disk, and is worked through in blocks of so many cells.
LARGE_ARRAY_BYTES = 2**26
BLOCK_CELLS = 2**22


def check_columns(count: int, source: str) -> None:
    if count > MAX_COLUMNS:
        raise CmjaxError(
            f"{source} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Keep one example per row, and drop columns or scale images down."
        )


def check_categories(count: int, name: str) -> None:
    if count > MAX_CATEGORIES:
        raise CmjaxError(
            f"Column {name!r} has {count:,} categories, and the limit is {MAX_CATEGORIES:,}. "
            "Merge the rare ones, or leave the column out with --exclude."
        )


def check_size(size: int, source: str, limit: int | None = None) -> None:
    limit = limit or MAX_TABLE_BYTES
    if size > limit:
        raise CmjaxError(
            f"{source} holds more than {limit / 2**30:g} GiB, the limit for a file of its kind "
            "that is read whole. Use a part of its rows, or save it as .npy, which has no limit."
        )


def stays_on_disk(rows: object) -> bool:
    return isinstance(rows, np.memmap) and rows.nbytes > LARGE_ARRAY_BYTES


def chunk_rows(rows: int, columns: int) -> int:
    """At most `rows`, and fewer if the rows are so wide that a chunk would be large."""
    return max(1, min(rows, BLOCK_CELLS // columns))
