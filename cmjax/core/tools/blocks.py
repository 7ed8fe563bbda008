"""Working through rows and components in blocks, so that memory does not grow with either."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

T = TypeVar("T")

BUDGET = 2**24  # Floats that one kind of intermediate result may take: 64 MB.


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
