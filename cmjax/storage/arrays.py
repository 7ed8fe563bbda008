"""Trees of host arrays in Orbax checkpoints, with a checksum of each array."""

import errno
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from cmjax.storage.description import Arrays, Json

_METADATA_BYTES = 2**18
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def write_arrays(path: Path, tree: Arrays) -> Json:
    """Write them durably, read them back, and return the index that `read_arrays` needs."""
    flat = {keys: np.asarray(array) for keys, array in flatten_dict(tree).items()}
    _require_room(path.parent, sum(array.nbytes for array in flat.values()))
    with _checkpointer() as checkpointer:
        checkpointer.save(path.absolute(), _storable(flat))
    for file in path.rglob("*"):
        if file.is_file():
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())
    entries = [
        {"keys": keys, "shape": array.shape, "dtype": array.dtype.name, "sha256": checksum(array)}
        for keys, array in flat.items()
    ]
    index = {"folder": path.name, "entries": entries}
    try:
        read_arrays(path.parent, index)
    except MemoryError:
        raise
    except Exception as error:  # Orbax raises bare Exceptions.
        raise ValueError(f"what was written cannot be read back ({error})") from error
    return index


def read_arrays(parent: Path, index: Json) -> Arrays:
    """Read them back. Any difference from what was written raises an exception."""
    flat = {tuple(e["keys"]): np.empty(e["shape"], e["dtype"]) for e in index["entries"]}
    with _checkpointer() as checkpointer, _readable(parent / Path(index["folder"]).name) as path:
        flat |= flatten_dict(checkpointer.restore(path, _storable(flat)))
    for entry in index["entries"]:
        if checksum(flat[tuple(entry["keys"])]) != entry["sha256"]:
            raise ValueError(f"the array {'/'.join(entry['keys'])} has changed")
    return unflatten_dict(flat)


def checksum(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).hexdigest()


def has_backslash(path: Path) -> bool:
    """Orbax takes one for a separator, on any system."""
    return "\\" in path.absolute().as_posix()


@contextmanager
def _readable(path: Path) -> Iterator[Path]:
    """The checkpoint, or a copy that Orbax can read. Under `x [1]`, OCDBT was left unmerged."""
    unmerged = path / "ocdbt.process_0"
    is_unmerged = unmerged.is_dir() and not (path / "manifest.ocdbt").exists()
    if not is_unmerged and not has_backslash(path):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory() as copy:
        for part in (path, unmerged) if is_unmerged else (path,):
            shutil.copytree(part, copy, dirs_exist_ok=True)
        yield Path(copy)


def _require_room(folder: Path, size: int) -> None:
    """Fail before Orbax starts, since a failure midway leaves its other writes running."""
    if not hasattr(os, "posix_fallocate"):
        return
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            os.posix_fallocate(probe.fileno(), 0, size + _METADATA_BYTES)
        except OSError as error:
            if error.errno in _NO_ROOM:  # Other errors say that the file system cannot tell.
                raise


def _storable(flat: dict[tuple[str, ...], np.ndarray]) -> Arrays:
    """Orbax refuses arrays with no elements. The index alone restores those."""
    return unflatten_dict({keys: array for keys, array in flat.items() if array.size})


def _checkpointer() -> Any:
    """A synchronous checkpointer that waits for no other process."""
    import orbax.checkpoint as ocp

    logging.getLogger("absl").addFilter(_is_not_about_merging)
    own = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=own, active_processes={own})
    # OCDBT globs its own path, so under a folder named `x [1]` it saves what cannot be opened.
    handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone, use_ocdbt=False)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _is_not_about_merging(record: logging.LogRecord) -> bool:
    """Without OCDBT, Orbax warns at each save that it has nothing to merge."""
    return "Skipping merge of OCDBT" not in str(record.msg)
