"""Putting answers into files."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from cmjax.atomic import replacing
from cmjax.data import Schema, Table, counting_labels, table_from, write_chunks
from cmjax.tables.answers import Values
from cmjax.training.scoring import Scores

_TYPED_FORMATS = (".xlsx", ".parquet", ".npy", ".npz", ".gz")


def write_scores(chunks: Iterable[Scores], path: Path | None) -> None:
    """One number per line, or a table of one column if the name asks for such a format."""

    def write_lines(stream: IO[str]) -> None:
        for scores in chunks:
            np.savetxt(stream, scores, fmt="%.7g")

    if path is None:
        write_lines(sys.stdout)
    elif path.suffix.lower() in _TYPED_FORMATS:
        import pandas as pd

        write_chunks((table_from(pd.DataFrame({"log_likelihood": s})) for s in chunks), path)
    else:
        with replacing(path) as draft, draft.open("w") as file:
            write_lines(file)


def as_table(schema: Schema, values: Values) -> Table:
    """Decoded rows, with a header only if the training data had one."""
    has_header = schema.all_names != counting_labels(len(schema.all_names))
    table = table_from(schema.decode(values))
    return replace(table, has_header=has_header, image_shape=schema.image_shape)


def numbered(path: Path, count: int) -> list[Path]:
    """`filled.csv.gz` becomes `filled-1.csv.gz`, `filled-2.csv.gz` and so on."""
    ending = "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    stem = path.name.removesuffix(ending)
    return [path.with_name(f"{stem}-{number}{ending}") for number in range(1, count + 1)]
