"""Find or prepare a set of TensorFlow Datasets, and give its splits."""

import io
import os
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cmjax.data.notices import listing, notify
from cmjax.data.options import ReadOptions
from cmjax.data.sources import tfds_records
from cmjax.data.table import Table
from cmjax.errors import CmjaxError
from cmjax.paths import local_path

# What a set may call each of our splits, the likeliest name first.
_SPLIT_NAMES = {
    "train": ("train",),
    "valid": ("validation", "valid", "val", "dev"),
    "test": ("test",),
}
# The library's own default comes first, so that `tfds.load` can use what we prepare.
_FORMAT_BY_WRITER = {"tensorflow": "tfrecord", "array_record": "array_record", "pyarrow": "parquet"}


def tfds_splits(
    name: str, data_dir: Path | None, options: ReadOptions
) -> dict[str, Callable[[], Table]]:
    """The set as prepared under `data_dir` or in the library's own folder, or else prepared now."""
    with _library(name, "Check its name, and that its files can be reached.") as tfds:
        _import_catalog(tfds)
        home = local_path(tfds.core.constants.get_default_data_dir())
        folders = [data_dir, data_dir / "tfds", home] if data_dir else [home]
        builder = _prepared(tfds, name, folders) or _prepare(tfds, name, home)

    def read(split: str) -> Table:
        with _library(name, f"If {builder.data_dir} is damaged, delete it and prepare it again."):
            return tfds_records.read_split(builder, split, f"tfds:{name}", options)

    filled = [split for split, about in builder.info.splits.items() if about.num_examples]
    return {ours: partial(read, theirs) for ours, theirs in _our_splits(name, filled).items()}


def _our_splits(name: str, theirs: list[str]) -> dict[str, str]:
    splits = {
        ours: found
        for ours, names in _SPLIT_NAMES.items()
        if (found := next((split for split in names if split in theirs), None))
    }
    others = [split for split in theirs if split not in splits.values()]
    if "train" not in splits and others:
        splits["train"] = next((split for split in others if "train" in split), others[0])
        if len(others) > 1:
            notify(f"Of the splits {listing(others)}, tfds:{name} trains on {splits['train']!r}.")
    return splits


@contextmanager
def _library(name: str, remedy: str) -> Iterator[Any]:
    """The library, kept from asking Google's storage for metadata and for lists of sets."""
    try:
        import tensorflow_datasets as tfds
        from tensorflow_datasets.core import visibility
        from tensorflow_datasets.core.utils import gcs_utils
    except ImportError as error:
        raise CmjaxError(
            f"tfds:{name} needs TensorFlow Datasets. Run: "
            "pip install tensorflow-datasets importlib_resources google-crc32c"
        ) from error
    was_disabled, gcs_utils._is_gcs_disabled = gcs_utils._is_gcs_disabled, True
    try:
        with (
            visibility.set_availables_tmp([visibility.DatasetType.TFDS_PUBLIC]),
            redirect_stdout(io.StringIO()),  # It prints notes where our results go.
        ):
            yield tfds
    except CmjaxError:
        raise
    except tfds.core.registered.DatasetNotFoundError as error:
        raise CmjaxError(
            f"TensorFlow Datasets has no set {name!r}. Check the name in its catalog, or give "
            "the folder of a set that you prepared with --data-dir."
        ) from error
    except Exception as error:  # Each set brings its own code, and so its own errors.
        raise CmjaxError(_explanation(name, error, remedy)) from error
    finally:
        gcs_utils._is_gcs_disabled = was_disabled


def _explanation(name: str, error: BaseException, remedy: str) -> str:
    cause: BaseException | None = error
    while cause and not (isinstance(cause, ModuleNotFoundError) and cause.name):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ModuleNotFoundError):
        if cause.name == "tensorflow":
            return f"Preparing tfds:{name} needs TensorFlow. Run: pip install tensorflow"
        return f"tfds:{name} needs the Python module {cause.name}. Install it, and try again."
    said = " ".join(str(error).split())[:500].rstrip(".")
    return f"Cannot load tfds:{name} ({type(error).__name__}: {said}). {remedy}"


def _import_catalog(tfds: Any) -> None:
    """The library stops at the first family of sets that lacks a package, hiding all its tables."""
    for family in pkgutil.iter_modules(tfds.__path__):
        if family.ispkg and family.name not in ("scripts", "testing"):
            with suppress(ImportError):
                import_module(f"{tfds.__name__}.{family.name}")


def _prepared(tfds: Any, name: str, folders: list[Path]) -> Any:
    from tensorflow_datasets.core import read_only_builder

    for folder in folders:
        try:
            return read_only_builder.builder_from_files(name, data_dir=os.fspath(folder))
        except tfds.core.registered.DatasetNotFoundError:
            continue
    return None


def _prepare(tfds: Any, name: str, folder: Path) -> Any:
    plain_name, choices = tfds.core.naming.parse_builder_name_kwargs(name)
    configs = (
        [] if plain_name.namespace else list(tfds.builder_cls(plain_name.name).builder_configs)
    )
    if configs and choices.get("config", configs[0]) not in configs:
        raise CmjaxError(f"tfds:{name} names no config of its set. Choose from {listing(configs)}.")
    file_format = next(found for writer, found in _FORMAT_BY_WRITER.items() if find_spec(writer))
    builder = tfds.builder(name, data_dir=os.fspath(folder), file_format=file_format)
    if _reads_a_bucket(builder):
        raise CmjaxError(
            f"tfds:{name} is made from files in a cloud bucket, which cmjax does not sign in to. "
            "Prepare it with the library itself, and give its folder with --data-dir."
        )
    # TensorFlow would otherwise keep all of a GPU's memory from JAX.
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    config = tfds.download.DownloadConfig(try_download_gcs=False)
    builder.download_and_prepare(download_config=config)
    return builder


def _reads_a_bucket(builder: Any) -> bool:
    """Opening a gs:// path makes Google's clients search the network for credentials."""
    code = builder.code_path.read_text(encoding="utf-8") if builder.code_path else ""
    return any(sign in code for sign in ('"gs://', "'gs://", "gcs_path("))
