"""Keeping compiled programs between commands."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

from cmjax.atomic import is_writable

_MOST_BYTES = 2**30


def use_compilation_cache() -> None:
    """Point JAX at the user's cache folder, unless they have set up a cache already."""
    import jax
    import platformdirs

    # A broken entry only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    folder = platformdirs.user_cache_path("cmjax") / "jax"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and is_writable(folder):
        _drop_unfinished(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _drop_unfinished(folder: Path) -> None:
    """JAX writes an entry and then its time, and stores no more once an entry has lost its time."""
    for entry in folder.glob("*-cache"):
        if not entry.with_name(entry.name.removesuffix("-cache") + "-atime").exists():
            with suppress(OSError):
                entry.unlink()
