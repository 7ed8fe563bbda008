"""A model's folder: a manifest, and the checkpoints that it names.

Saving writes new checkpoints first and then replaces the manifest in one step. So whenever a
process dies, the folder holds either the whole old model or the whole new one.
"""

import hashlib
import json
import math
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import jax

from cmjax.atomic import replacing
from cmjax.backend import require_backend
from cmjax.core.model import DecoderFactory
from cmjax.core.parts.custom import Component
from cmjax.core.tools.fixed import is_fixed
from cmjax.data import Schema
from cmjax.errors import CmjaxError
from cmjax.storage.arrays import has_backslash, read_arrays, write_arrays
from cmjax.storage.description import Arrays, Json, describe, rebuild
from cmjax.storage.run import Run
from cmjax.training.loop import Epoch
from cmjax.training.step import TrainState

FORMAT_VERSION = 4
MANIFEST = "cmjax.json"
RELATED_MANIFEST = "tables.json"  # It names a folder with a model for each of several tables.
METRICS = "metrics.csv"
LEARNING_CURVE = "learning-curve.png"
_LOCK = ".cmjax.lock"
_CHECKPOINT = re.compile(r"(arrays|state)-[0-9a-f]{12}(\.orbax-checkpoint-tmp.*)?")
_DRAFT = re.compile(rf"\.[0-9a-f]+-{re.escape(MANIFEST)}")


def holds_model(path: Path) -> bool:
    return (path / MANIFEST).is_file()


@contextmanager
def claim(path: Path, *, replace: bool) -> Iterator[None]:
    """Make sure that a model may be written to `path`, and keep other writers out meanwhile."""
    if has_backslash(path):
        raise CmjaxError(f"Orbax cannot save under {path}, which has a backslash. Rename it.")
    existed = path.exists()
    if existed and not (holds_model(path) or _is_unused(path)):
        raise CmjaxError(
            f"{path} exists and is not a cmjax model, so it is never overwritten. "
            "Choose another --out."
        )
    lock = filelock.FileLock(path / _LOCK)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise CmjaxError(
            f"Another process is writing to {path}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise CmjaxError(
            f"Cannot write to {path}: {error.strerror}. Choose another --out."
        ) from None
    try:
        if holds_model(path) and not replace:
            raise CmjaxError(f"{path} already holds a model. Pass --overwrite to replace it.")
        yield
    finally:
        if not existed and not holds_model(path):
            shutil.rmtree(path, ignore_errors=True)
        lock.release()


def write(path: Path, run: Run, state: TrainState | None = None) -> None:
    """Save into a claimed folder. With `state`, the run is unfinished and can be resumed."""
    require_backend()
    description, arrays = describe(run.model)
    manifest: Json = {
        "format_version": FORMAT_VERSION,
        "kind": run.kind,
        "config": run.config,
        "history": [[v if math.isfinite(v) else None for v in epoch] for epoch in run.history],
        "schema": run.schema.to_json(),
        "model": description,
    }
    trees: dict[str, Arrays] = {"arrays": arrays}
    if state is not None:
        trees["state"] = {str(i): leaf for i, leaf in enumerate(jax.tree.leaves(state))}
    try:
        for name, tree in trees.items():
            manifest[name] = write_arrays(path / f"{name}-{uuid.uuid4().hex[:12]}", tree)
        with replacing(path / MANIFEST) as temporary:
            temporary.write_text(json.dumps({**manifest, "sha256": _digest(manifest)}), "utf-8")
    except (OSError, ValueError) as error:  # TensorStore reports a failed write as a ValueError.
        raise CmjaxError(
            f"Could not save to {path}: {_brief(error)}. Check that the disk has room and is "
            "writable. What was saved before is unchanged."
        ) from error
    finally:
        _remove_unlisted(path)
    if not run.history:
        for name in (METRICS, LEARNING_CURVE):
            (path / name).unlink(missing_ok=True)


def read(
    path: Path, decoder: DecoderFactory | None = None, components: Sequence[Component] = ()
) -> Run:
    manifest = read_manifest(path)
    require_backend()
    try:
        with _reported_as_damage(path):
            arrays = jax.device_put(read_arrays(path, manifest["arrays"]))
    except CmjaxError:
        if read_manifest(path) == manifest:
            raise
        return read(path, decoder, components)  # A run in progress saved again meanwhile.
    with _reported_as_damage(path):
        model = rebuild(manifest["model"], arrays, decoder, components)
        return Run(
            model, Schema.from_json(manifest["schema"]), manifest["config"], history(manifest)
        )


def read_state(path: Path, like: TrainState) -> TrainState:
    with _reported_as_damage(path):
        leaves = read_arrays(path, read_manifest(path)["state"])
        ordered = [leaves[str(i)] for i in range(len(leaves))]
        # Format 1 saved fixed arrays as leaves, each with an optimizer's moments.
        nodes = jax.tree.leaves(like, is_leaf=is_fixed)
        if len(ordered) == len(nodes):
            ordered = [a for a, node in zip(ordered, nodes, strict=True) if not is_fixed(node)]
        return jax.device_put(jax.tree.unflatten(jax.tree.structure(like), ordered))


def read_manifest(path: Path) -> Json:
    if (path / RELATED_MANIFEST).is_file() and not holds_model(path):
        raise CmjaxError(
            f"{path} holds the models of related tables. Give it to `cmjax synthesize` with their "
            f"folder or database, or give one of the folders that its {RELATED_MANIFEST} names."
        )
    if not holds_model(path):
        problem = f"has no {MANIFEST}" if path.is_dir() else "is no folder"
        raise CmjaxError(
            f"{path} {problem if path.exists() else 'does not exist'}, so it is not a cmjax model. "
            "Give the --out folder of `cmjax train` or `cmjax compile`."
        )
    text = (path / MANIFEST).read_bytes()
    with _reported_as_damage(path):
        manifest = json.loads(text)
        if manifest["format_version"] > FORMAT_VERSION:
            raise CmjaxError(
                f"{path} has format version {manifest['format_version']}, which is newer than the "
                f"version {FORMAT_VERSION} that this cmjax reads. Upgrade cmjax."
            )
        if manifest.pop("sha256") != _digest(manifest):
            raise ValueError(f"{MANIFEST} has changed")
    return manifest


def history(manifest: Json) -> tuple[Epoch, ...]:
    return tuple(
        Epoch(epoch, *(math.nan if value is None else value for value in values))
        for epoch, *values in manifest["history"]
    )


@contextmanager
def _reported_as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (CmjaxError, MemoryError, ImportError, jax.errors.JaxRuntimeError):
        raise  # The fault lies with the machine or the installation, and the model may be sound.
    except Exception as error:  # Orbax raises bare Exceptions for broken files.
        if barred := _barred(path):
            raise CmjaxError(f"Cannot read {barred}. Check its permissions.") from error
        raise CmjaxError(
            f"The model in {path} is damaged ({_brief(error)}). Restore it from a copy, or make it "
            "again with --overwrite."
        ) from error


def _barred(path: Path) -> Path | None:
    """A file or folder of the model that this user may not read."""
    entries = (entry for entry in path.rglob("*") if entry.name != _LOCK)
    return next((entry for entry in entries if not os.access(entry, os.R_OK)), None)


def _is_unused(path: Path) -> bool:
    """Whether it is an empty folder, or one whose first save never finished."""
    return path.is_dir() and all(
        name == _LOCK or _CHECKPOINT.fullmatch(name) or _DRAFT.fullmatch(name)
        for name in os.listdir(path)
    )


def _remove_unlisted(path: Path) -> None:
    """Delete the checkpoints that the manifest on disk does not name, and nothing else."""
    with suppress(CmjaxError, OSError):
        manifest = read_manifest(path) if holds_model(path) else {}
        listed = {manifest[name]["folder"] for name in ("arrays", "state") if name in manifest}
        for name in set(os.listdir(path)) - listed:
            if _CHECKPOINT.fullmatch(name):
                shutil.rmtree(path / name, ignore_errors=True)


def _digest(manifest: Json) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _brief(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.splitlines()[0].split(" [")[0][:200]
