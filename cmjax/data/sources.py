"""Turn whatever a user names as data into splits, each of which is read only when asked for."""

from __future__ import annotations

import difflib
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cmjax.data import array_files, catalog
from cmjax.data.files import format_of, suffix_of
from cmjax.data.grid import Grid, as_grid
from cmjax.data.options import ReadOptions
from cmjax.data.reading import read_array, read_table
from cmjax.data.schema import Schema
from cmjax.data.table import Table, table_from
from cmjax.data.tfds import tfds_splits
from cmjax.data.wording import listing
from cmjax.errors import CmjaxError

Part = Grid | Table
Splits = dict[str, Callable[[], Part]]

WHOLE = "whole"  # The only key of a source that is not split.

_SPLIT_WORDS = {"train": "train", "test": "test", "t10k": "test"} | dict.fromkeys(
    ("valid", "val", "validation"), "valid"
)
_DATA_SUFFIXES = (".data", ".csv", ".tsv", ".txt", ".npy", ".npz", ".parquet", ".xlsx", ".mat")


def open_source(source: Any, options: ReadOptions, schema: Schema | None = None) -> Splits:
    if not isinstance(source, str | PathLike):
        return {WHOLE: partial(_in_memory, source)}
    text, path = str(source), Path(source).expanduser()
    if text.startswith("tfds:"):
        return tfds_splits(
            text.removeprefix("tfds:"), catalog.data_folder(options.data_dir), options
        )
    name = text.lower().replace("-", "_")
    if path.is_dir():
        # A run that was saved under a data set's name does not hide that data set.
        if splits := _folder_splits(path, options, schema, pngs=name not in catalog.KNOWN_NAMES):
            return splits
    elif path.exists():
        return _file_splits(path, options, schema)
    if name == "digits":
        return _digits_splits()
    if name in catalog.CATALOG:
        files = catalog.CATALOG[name].files
        return {split: partial(_read_named, name, split, options) for split in files}
    raise _not_found(text, path)


def _not_found(text: str, path: Path) -> CmjaxError:
    if path.is_dir():
        return CmjaxError(
            f"The folder {path} has neither splits, such as NAME.train.data, nor PNG images. "
            "Give one of its files, or another folder."
        )
    if path.suffix or len(path.parts) > 1:
        return CmjaxError(f"There is no file or folder {path}. Check its name.")
    close = difflib.get_close_matches(text, catalog.KNOWN_NAMES, n=1)
    return CmjaxError(
        f"{text!r} is neither a file nor a known data set. "
        + (f"Did you mean {close[0]}?" if close else f"Known: {', '.join(catalog.KNOWN_NAMES)}.")
    )


def _in_memory(source: Any) -> Part:
    if isinstance(source, Table):
        return source
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame | pandas.Series):
        return table_from(source)
    try:
        array = np.asanyarray(source)
    except ValueError:
        raise CmjaxError("The rows differ in length. Give every row the same columns.") from None
    return as_grid(array, "the array") if array.dtype.kind in "biufc" else table_from(source)


def read_part(path: Path, options: ReadOptions, schema: Schema | None = None) -> Part:
    """One file, as a grid if it holds an array of numbers and else as a table."""
    array = read_array(path, options)
    may_be_digits = options.header != "yes" and not (
        options.skip_rows or options.separator or options.decimal or options.keep_blank_rows
    )
    if array is None and may_be_digits and format_of(path) == "text":
        array = array_files.read_digits(path)
    if array is not None and array.dtype.kind in "biufc":
        return as_grid(array, str(path))
    return read_table(path, options, schema)


def _split_named_in(name: str) -> str | None:
    """The split that a name such as `dna.valid.data` or `x_train` speaks of."""
    words = re.split(r"[._\- ]", name.lower())
    if {"y", "label", "labels"} & set(words):
        return None
    return next((_SPLIT_WORDS[word] for word in reversed(words) if word in _SPLIT_WORDS), None)


def _file_splits(path: Path, options: ReadOptions, schema: Schema | None) -> Splits:
    if format_of(path) == "npz" and options.sheet is None:
        names = [name for name in array_files.npz_names(path) if _split_named_in(name)]
        splits: Splits = {
            str(_split_named_in(name)): partial(read_part, path, replace(options, sheet=name))
            for name in names
        }
        if "train" in splits and len(splits) == len(names):
            return splits
    return {WHOLE: partial(read_part, path, options, schema)}


def _folder_splits(
    folder: Path, options: ReadOptions, schema: Schema | None, *, pngs: bool
) -> Splits:
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise CmjaxError(
            f"Cannot read {folder}: {error.strerror}. Check its permissions."
        ) from None
    files: dict[str, Path] = {}
    for path in entries:
        is_data = suffix_of(path) in _DATA_SUFFIXES or "idx3" in path.name
        if is_data and path.is_file() and (split := _split_named_in(path.name)):
            rival = files.setdefault(split, path)
            if path.name not in (rival.name, f"{rival.name}.gz"):
                raise CmjaxError(
                    f"{folder} has two {split} files, {listing([rival.name, path.name])}. "
                    "Keep one data set per folder, or name the file itself."
                )
    if files:
        return {split: partial(_read_split, path, options, schema) for split, path in files.items()}
    subfolders = {_SPLIT_WORDS.get(path.name.lower()): path for path in entries if path.is_dir()}
    folders = {split: path for split, path in subfolders.items() if split}
    if not folders and pngs:
        folders = {WHOLE: folder}
    images = {split: (_pngs_under(path), path) for split, path in folders.items()}
    return {split: partial(_read_images, *found) for split, found in images.items() if found[0]}


def _pngs_under(folder: Path) -> list[Path]:
    """In the order that people count in: 2.png comes before 10.png."""

    def padded(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))

    return sorted(folder.rglob("[!.]*.[pP][nN][gG]"), key=padded)


def _read_images(paths: list[Path], folder: Path) -> Grid:
    return replace(as_grid(array_files.read_pngs(paths), str(folder)), sorted_by_name=True)


def _read_split(path: Path, options: ReadOptions, schema: Schema | None) -> Part:
    """A file of a folder. The published ones that hold flattened images get their shape back."""
    part, published = read_part(path, options, schema), catalog.CATALOG.get(path.name.split(".")[0])
    shape = published.image_shape if published else None
    if shape and isinstance(part, Grid) and part.rows.shape[1] == np.prod(shape):
        return replace(part, image_shape=shape)
    return part


def _read_named(name: str, split: str, options: ReadOptions) -> Part:
    return _read_split(catalog.locate(name, split, options.data_dir), ReadOptions(), None)


def _digits_splits() -> Splits:
    """The same 70/10/20 split for every seed, so that test rows are never trained on."""
    from sklearn.datasets import load_digits

    rows = load_digits().data.astype(np.uint8)
    shuffled = rows[np.random.RandomState(0).permutation(len(rows))]
    parts = np.split(shuffled, [1257, 1437])
    return {
        split: partial(Grid, part, "digits", image_shape=(8, 8, 1), states=17)
        for split, part in zip(("train", "valid", "test"), parts, strict=True)
    }
