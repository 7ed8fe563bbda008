"""Read a data set of TensorFlow Datasets: its images, or else its single values as a table."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmjax.data import limits
from cmjax.data.grid import Grid, as_grid
from cmjax.data.table import Table, table_from
from cmjax.errors import CmjaxError

_SPLITS = {"train": "train", "validation": "valid", "valid": "valid", "test": "test"}


def tfds_splits(name: str, data_dir: Path | None) -> dict[str, Callable[[], Grid | Table]]:
    """The set as prepared under `data_dir` or in the library's own folder, or else prepared now."""
    with _library(name) as tfds:
        builder = _prepared(tfds, name, data_dir) or _prepare(tfds, name)
    splits = {_SPLITS[split]: split for split in builder.info.splits if split in _SPLITS}
    splits = splits or {"train": next(iter(builder.info.splits))}
    return {ours: partial(_read, name, builder, theirs) for ours, theirs in splits.items()}


@contextmanager
def _library(name: str) -> Iterator[Any]:
    """The library, kept from asking Google's storage for metadata and for lists of sets."""
    try:
        import tensorflow_datasets as tfds
        from tensorflow_datasets.core import visibility
        from tensorflow_datasets.core.utils import gcs_utils
    except ImportError as error:
        raise CmjaxError(
            f"tfds:{name} needs TensorFlow Datasets ({error}). Run: pip install 'cmjax[tfds]'"
        ) from error
    was_disabled, gcs_utils._is_gcs_disabled = gcs_utils._is_gcs_disabled, True
    try:
        with visibility.set_availables_tmp([visibility.DatasetType.TFDS_PUBLIC]):
            yield tfds
    except CmjaxError:
        raise
    except tfds.core.registered.DatasetNotFoundError as error:
        raise CmjaxError(
            f"TensorFlow Datasets has no set {name!r}. Check the name in its catalog, or give "
            "the folder of a set that you prepared with --data-dir."
        ) from error
    except Exception as error:  # Each set brings its own code, and so its own errors.
        cause = str(error).strip().partition("\n")[0]
        raise CmjaxError(
            f"Cannot load tfds:{name} ({type(error).__name__}: {cause}). Preparing most sets "
            f"needs TensorFlow; reading needs the set built with: tfds build {name} "
            "--file_format=array_record"
        ) from error
    finally:
        gcs_utils._is_gcs_disabled = was_disabled


def _prepared(tfds: Any, name: str, data_dir: Path | None) -> Any:
    from tensorflow_datasets.core import naming, read_only_builder

    plain_name, choices = naming.parse_builder_name_kwargs(name)
    folders = [os.fspath(data_dir), os.fspath(data_dir / "tfds")] if data_dir else []
    for folder in (*folders, None):
        try:
            return read_only_builder.builder_from_files(str(plain_name), data_dir=folder, **choices)
        except tfds.core.registered.DatasetNotFoundError:
            continue
    return None


def _prepare(tfds: Any, name: str) -> Any:
    builder = tfds.builder(name, file_format="array_record")
    config = tfds.download.DownloadConfig(try_download_gcs=False)
    builder.download_and_prepare(download_config=config)
    return builder


def _read(name: str, builder: Any, split: str) -> Grid | Table:
    source = f"tfds:{name}"
    with _library(name) as tfds:
        features = dict(_leaves(builder.info.features))
        records = builder.as_data_source(split=split)
        examples = (dict(_leaves(records[index])) for index in range(len(records)))
        images = [key for key, each in features.items() if isinstance(each, tfds.features.Image)]
        if images:
            key = "image" if "image" in images else images[0]
            return as_grid(_stacked((each[key] for each in examples), len(records), source), source)
        return _table([_cells(example, features) for example in examples], source)


def _leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The features or values of a nested dictionary, under names such as `features/age`."""
    if isinstance(tree, dict) or type(tree).__name__ == "FeaturesDict":
        for key in sorted(tree.keys()):
            yield from _leaves(tree[key], f"{prefix}/{key}" if prefix else key)
    else:
        yield prefix, tree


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


def _cells(example: dict[str, Any], features: dict[str, Any]) -> dict[str, Any]:
    """One row: a class by its name, text decoded, and a vector spread over columns."""
    row = {}
    for key, value in example.items():
        if names := getattr(features.get(key), "names", None):
            value = np.array([*names, None])[value]  # The class -1 is a gap.
        for index, cell in enumerate(np.ravel(value).tolist()):
            name = f"{key}/{index}" if np.ndim(value) else key
            row[name] = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    return row


def _table(rows: list[dict[str, Any]], source: str) -> Table:
    import pandas as pd

    return table_from(pd.DataFrame(rows), source)
