"""Read one split of a prepared TFDS set, without TensorFlow: its images, or else a table."""

from __future__ import annotations

import io
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmjax.data import limits
from cmjax.data.notices import listing, notify
from cmjax.data.options import ReadOptions
from cmjax.data.table import Table, table_from
from cmjax.errors import CmjaxError

if TYPE_CHECKING:
    import pandas as pd

Keys = tuple[str, ...]  # The way to a feature through nested dictionaries.

_PIL_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_SAYS_MINUS_ONE_IS_MISSING = re.compile(r"(?i)(missing|unknown|unlabell?ed)[^.]*(?<!\w)-1(?!\d)")


def read_split(builder: Any, split: str, source: str, options: ReadOptions) -> Table:
    import tensorflow_datasets as tfds

    info = builder.info
    records = _records(builder, split)
    leaves = dict(_leaves(info.features))
    if images := [keys for keys, leaf in leaves.items() if isinstance(leaf, tfds.features.Image)]:
        keys = ("image",) if ("image",) in images else images[0]
        pixels = _images(records, info.features, keys)
        return table_from(_stacked(pixels, info.splits[split].num_examples, source), source)

    limits.check_size(info.splits[split].num_bytes, source)
    frame = _frame(map(info.features.deserialize_example_np, records), leaves, source)
    suspects = [name for name in frame if _has_minus_one_alone(frame[name])]
    # Signs and votes, which run from -1 to 1, are no cause for doubt.
    doubtful = [name for name in suspects if frame[name].max() > 1]
    named = "-1" in (*(options.missing or ()), *options.also_missing)
    if _SAYS_MINUS_ONE_IS_MISSING.search(info.description):
        frame[suspects] = frame[suspects].mask(frame[suspects] == -1)
    elif doubtful and split == "train" and not named:
        notify(
            f"-1 is the only negative number in {listing(doubtful)} of {source}. If it "
            "stands for a missing value, give --also-missing=-1."
        )
    return table_from(frame, source)


def _records(builder: Any, split: str) -> Iterator[bytes]:
    about, file_format = builder.info.splits[split], builder.info.file_format
    if file_format is None or file_format.value == "tfrecord":
        records = (record for path in about.filepaths for record in _tfrecords(Path(path)))
    else:
        stored = builder.as_data_source(split=split).data_source
        records = (stored[index] for index in range(len(stored)))
    for _, record in zip(range(about.num_examples), records, strict=True):
        yield record


def _tfrecords(path: Path) -> Iterator[bytes]:
    """The library reads this format only through TensorFlow. It is a chain of sized records."""
    from google_crc32c import value as crc32c

    with path.open("rb") as file:

        def checked(size: int) -> bytes:
            content = file.read(size)
            crc = crc32c(content)
            masked = ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32
            if file.read(4) != struct.pack("<I", masked):
                raise ValueError(f"{path.name} fails its checksum")
            return content

        while file.peek(1):
            yield checked(int.from_bytes(checked(8), "little"))


def _leaves(feature: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """The features of nested dictionaries. A sequence of dictionaries has keys as well."""
    if hasattr(feature, "keys"):
        for key in sorted(feature.keys()):
            yield from _leaves(feature[key], (*keys, key))
    else:
        yield keys, feature


def _images(records: Iterator[bytes], features: Any, keys: Keys) -> Iterator[np.ndarray]:
    """One feature alone. The library's own decoding ignores palettes and the stated channels."""
    from PIL import Image
    from tensorflow_datasets.core.example_parser import ExampleParserNp

    parser, feature = (
        ExampleParserNp(features.get_serialized_info()),
        reduce(getitem, keys, features),
    )
    for record in records:
        encoded = reduce(getitem, keys, parser.parse_example(record))
        if feature.np_dtype == np.float32:
            yield feature.decode_example_np(encoded)
            continue
        with Image.open(io.BytesIO(encoded)) as image:
            mode = _PIL_MODES.get(feature.shape[-1]) if feature.np_dtype == np.uint8 else None
            yield np.asarray(image.convert(mode))


def _stacked(images: Iterator[np.ndarray], count: int, source: str) -> np.ndarray:
    first = next(images)
    limits.check_columns(first.size, source)
    limits.check_size(first.nbytes * count, source)
    stack = np.empty((count, *first.shape), first.dtype)
    stack[0] = first
    for index, image in enumerate(images, 1):
        if image.shape != first.shape:
            raise CmjaxError(
                f"The images of {source} differ in size. Scale them to one, and save them as .npy."
            )
        stack[index] = image
    return stack


def _frame(examples: Iterator[Any], leaves: dict[Keys, Any], source: str) -> pd.DataFrame:
    """A column for each single value, and one for each place of a vector."""
    import pandas as pd

    values = defaultdict(list)
    for example in examples:
        for keys in leaves:
            values[keys].append(reduce(dict.get, keys, example))
    columns = {}
    for keys, feature in leaves.items():
        name = "/".join(keys)
        if not any(map(np.ndim, values[keys])):
            columns[name] = _column(pd.Series(values[keys]), feature)
            continue
        rows = [np.ravel(value) for value in values[keys]]
        lengths = set(map(len, rows))
        limits.check_columns(max(lengths), source)
        spread = np.stack(rows) if len(lengths) == 1 else [dict(enumerate(row)) for row in rows]
        for place, cells in pd.DataFrame(spread).items():
            columns[f"{name}/{place}"] = _column(cells, feature)
    return pd.DataFrame(columns)


def _column(cells: pd.Series, feature: Any) -> pd.Series:
    import pandas as pd

    if getattr(feature, "num_classes", None):
        # The class -1 is a gap, for the library and for pandas.
        return pd.Series(pd.Categorical.from_codes(cells.fillna(-1).astype(int), feature.names))
    if cells.dtype.kind == "f" and feature.np_dtype != np.int64:
        # Records hold single precision, where 5.1 is not 5.099999904632568.
        narrow = cells.astype(np.float32)
        return narrow if cells.equals(narrow.astype(cells.dtype)) else cells
    if cells.dtype.kind in "OS":
        return cells.map(
            lambda cell: cell.decode(errors="replace") if isinstance(cell, bytes) else cell
        )
    return cells


def _has_minus_one_alone(column: pd.Series) -> bool:
    return column.dtype.kind in "if" and set(column[column < 0]) == {-1}
