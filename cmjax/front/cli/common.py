"""Flags and checks that several commands share."""

import json
import logging
import os
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from cmjax.data.options import ReadOptions
from cmjax.errors import CmjaxError
from cmjax.training.config import TrainConfig

if TYPE_CHECKING:
    from cmjax.storage.run import Run

Reading = Annotated[ReadOptions, Parameter(name="*", group="Reading data", consume_multiple=True)]
Training = Annotated[TrainConfig, Parameter(name="*", group="Training")]
Given = Annotated[tuple[str, ...], Parameter(consume_multiple=True)]
Overwrite = Annotated[bool, Parameter(help="Replace an output that exists.")]
Json = Annotated[bool, Parameter(name="--json", help="Print JSON.")]
PointCount = Annotated[int | None, Parameter(help="Integration points, if MODEL is a run.")]
Seed = Annotated[int, Parameter(help="Decides everything that is random.")]
ModelPath = Annotated[Path, Parameter(help="The folder of a run or a circuit.")]

_CACHE_BYTES = 2**30


def start_jax() -> None:
    """Keep compiled programs between commands, unless the user has set up a cache already."""
    import jax
    import platformdirs

    # Orbax logs a traceback for each failure, which cmjax then reports in its own words.
    logging.getLogger("absl").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    cache = platformdirs.user_cache_path("cmjax") / "jax"
    if _is_writable(cache):
        jax.config.update("jax_compilation_cache_dir", str(cache))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def open_model(path: Path) -> "Run":
    from cmjax.storage import folder

    start_jax()
    return folder.read(path)


def require_free(path: Path, overwrite: bool) -> None:
    """Find out before long work whether a file can be written."""
    if path.is_dir():
        raise CmjaxError(f"{path} is a folder. Give the name of a file.")
    if path.is_file() and not overwrite:
        raise CmjaxError(f"{path} exists. Pass --overwrite to replace it.")
    if (path.is_file() or not path.exists()) and not _is_writable(path.parent):
        raise CmjaxError(f"Cannot write in the folder {path.parent}. Choose another place.")


def show(facts: dict[str, Any], as_json: bool, indent: str = "") -> None:
    if as_json:
        print(json.dumps(facts))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        if isinstance(value, dict):
            print(f"{indent}{name}")
            show(value, False, indent + "  ")
        else:
            print(f"{indent}{name:{width}}  {format(value, '.6g' if type(value) is float else '')}")


def _is_writable(folder: Path) -> bool:
    """Whether a file could be made there, once any missing folders are."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True
