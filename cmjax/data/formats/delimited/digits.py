"""The short way for text in which every cell is one digit, as in the binary benchmark sets."""

from pathlib import Path

import numpy as np

from cmjax.data import limits
from cmjax.data.formats.files import opened, read_bytes
from cmjax.data.options import ReadOptions
from cmjax.data.table import Table, table_from


def read_digits(path: Path, options: ReadOptions) -> Table | None:
    """The digits as an array, read without parsing. None for any other text."""
    told = (options.skip_rows, options.separator, options.decimal, options.keep_blank_rows)
    if options.header == "yes" or any(told):
        return None
    with opened(path) as stream:
        first = stream.readline(2 * limits.MAX_COLUMNS + 2)
    cells = first.rstrip(b"\r\n ")
    separators = set(cells[1::2])
    if not (first.endswith(b"\n") and len(cells) % 2 and cells[::2].isdigit()):
        return None
    if len(separators) > 1 or not separators <= set(b",; \t"):
        return None
    if len(cells) > 3 and b"0123456789".startswith(cells[::2]):
        return None  # This may be the header that pandas writes.
    content = read_bytes(path)
    if len(content) % len(first):
        content = content.rstrip() + first[len(cells) :]
    if len(content) % len(first):
        return None
    lines = np.frombuffer(content, np.uint8).reshape(-1, len(first))
    digits = lines[:, : len(cells) : 2] - np.uint8(ord("0"))
    between, ends = lines[:, 1 : len(cells) : 2], lines[:, len(cells) :]
    regular = (between == between[0]).all() and (ends == ends[0]).all()
    return table_from(digits, str(path)) if regular and digits.max() <= 9 else None
