"""Turn whatever a user names as data into splits, each fetched only when it is asked for."""

import difflib
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cmjax.data.notices import listing
from cmjax.data.options import DETECT, ReadOptions
from cmjax.data.sources import catalog
from cmjax.data.sources.tfds import tfds_splits
from cmjax.data.table import Table, table_from
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape
from cmjax.paths import PathLike, local_path

WHOLE = "whole"  # The only key of a source that is not split.

_SPLIT_WORDS = {"train": "train", "test": "test", "t10k": "test"} | dict.fromkeys(
    ("valid", "val", "validation"), "valid"
)
_DATA_SUFFIXES = (".data", ".csv", ".tsv", ".txt", ".npy", ".npz", ".parquet", ".xlsx", ".mat")


class Stored(NamedTuple):
    """Where a split lies: in a file that is to be read with `options`, or in a folder's `pngs`."""

    path: Path
    options: ReadOptions
    image_shape: ImageShape | None = None  # Of a published set whose images are flattened.
    pngs: tuple[Path, ...] = ()


# A source that another library reads gives its table at once.
Splits = dict[str, Callable[[], Stored | Table]]


def find_splits(
    source: PathLike, options: ReadOptions, arrays_in: Callable[[Path], list[str]]
) -> Splits:
    """The splits of a file, a folder or a name. `arrays_in` lists what a file holds by name."""
    text = str(source)
    if text.startswith("tfds:"):
        folder = catalog.data_folder(options.data_dir)
        return {**tfds_splits(text.removeprefix("tfds:"), folder, options)}
    name, path = text.lower().replace("-", "_"), local_path(source)
    if path.is_dir():
        # A run that was saved under a data set's name does not hide that data set.
        if splits := _folder_splits(path, options, pngs=name not in catalog.KNOWN_NAMES):
            return splits
    elif path.exists():
        return _file_splits(path, options, [] if options.sheet else arrays_in(path))
    if name == "digits":
        return _digits_splits()
    if name in catalog.CATALOG:
        files = catalog.CATALOG[name].files
        return {split: partial(_published, name, split, options.data_dir) for split in files}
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


def _split_named_in(name: str) -> str | None:
    """The split that a name such as `dna.valid.data` or `x_train` speaks of."""
    words = re.split(r"[._\- ]", name.lower())
    if {"y", "label", "labels"} & set(words):
        return None
    return next((_SPLIT_WORDS[word] for word in reversed(words) if word in _SPLIT_WORDS), None)


def _file_splits(path: Path, options: ReadOptions, arrays: list[str]) -> Splits:
    named = [(split, name) for name in arrays if (split := _split_named_in(name))]
    if "train" in dict(named) and len(dict(named)) == len(named):
        return {split: partial(Stored, path, replace(options, sheet=name)) for split, name in named}
    return {WHOLE: partial(Stored, path, options)}


def _folder_splits(folder: Path, options: ReadOptions, *, pngs: bool) -> Splits:
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise CmjaxError(
            f"Cannot read {folder}: {error.strerror}. Check its permissions."
        ) from None
    files: dict[str, Path] = {}
    for path in entries:
        plain = path.name.lower().removesuffix(".gz")
        is_data = plain.endswith(_DATA_SUFFIXES) or "idx3" in plain
        if is_data and path.is_file() and (split := _split_named_in(path.name)):
            rival = files.setdefault(split, path)
            if path.name not in (rival.name, f"{rival.name}.gz"):
                raise CmjaxError(
                    f"{folder} has two {split} files, {listing([rival.name, path.name])}. "
                    "Keep one data set per folder, or name the file itself."
                )
    if files:
        return {split: partial(_stored, path, options) for split, path in files.items()}
    subfolders = {_SPLIT_WORDS.get(path.name.lower()): path for path in entries if path.is_dir()}
    folders = {split: path for split, path in subfolders.items() if split}
    if not folders and pngs:
        folders = {WHOLE: folder}
    return {
        split: partial(Stored, path, options, pngs=images)
        for split, path in folders.items()
        if (images := tuple(_pngs_under(path)))
    }


def _pngs_under(folder: Path) -> list[Path]:
    """In the order that people count in: 2.png comes before 10.png."""

    def padded(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))

    return sorted(folder.rglob("[!.]*.[pP][nN][gG]"), key=padded)


def _stored(path: Path, options: ReadOptions) -> Stored:
    published = catalog.CATALOG.get(path.name.split(".")[0])
    return Stored(path, options, published.image_shape if published else None)


def _published(name: str, split: str, data_dir: Path | None) -> Stored:
    return _stored(catalog.locate(name, split, data_dir), DETECT)


def _digits_splits() -> Splits:
    """The same 70/10/20 split for every seed, so that test rows are never trained on."""
    from sklearn.datasets import load_digits

    rows = load_digits().images.astype(np.uint8)
    shuffled = rows[np.random.RandomState(0).permutation(len(rows))]
    parts = np.split(shuffled, [1257, 1437])
    return {
        split: partial(replace, table_from(part, "digits"), states=17)
        for split, part in zip(("train", "valid", "test"), parts, strict=True)
    }
