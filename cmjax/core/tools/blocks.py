"""Working through rows and components in blocks, so that memory does not grow with either."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from cmjax.core.tools import cpu
from cmjax.errors import CmjaxError

T = TypeVar("T")

SETTING = "CMJAX_DEVICE_GB"

_KINDS = 16  # Of intermediate results that are alive at once, with room to spare.


def budget() -> int:
    """The floats that one kind of intermediate result may take: 64 MB on a CPU."""
    return _device_bytes() // (4 * _KINDS)


def _device_bytes() -> int:
    if text := os.environ.get(SETTING):
        with suppress(ValueError):
            if 0.001 <= float(text) <= 1e6:
                return int(float(text) * 1e9)
        raise CmjaxError(f"{SETTING} must be gigabytes, from 0.001 to a million, and not {text!r}.")
    return cpu.MEMORY_BYTES if cpu.in_use() else _reported_bytes()


@cache
def _reported_bytes() -> int:
    """Of the smallest local device, as far as JAX may allocate it."""
    reports = (device.memory_stats() or {} for device in jax.local_devices())
    return min(each.get("bytes_limit", cpu.MEMORY_BYTES) for each in reports)


def map_rows(function: Callable[..., T], size: int, *arrays: Array) -> T:
    """Apply `function` to even blocks of at most `size` rows, and join the results."""
    rows = len(arrays[0])
    if rows <= size:
        return function(*arrays)
    blocks = -(-rows // size)
    size = -(-rows // blocks)
    index = np.arange(size)[None] + size * jnp.arange(blocks)[:, None]

    @jax.checkpoint
    def on_block(index: Int[Array, " size"]) -> T:
        return function(*(array[jnp.minimum(index, rows - 1)] for array in arrays))

    results = jax.lax.map(on_block, index)
    return jax.tree.map(lambda a: a.reshape(blocks * size, *a.shape[2:])[:rows], results)


def power_of_two_below(limit: int) -> int:
    return 1 << max(int(limit).bit_length() - 1, 0)
