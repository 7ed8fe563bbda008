"""Working through rows and components in blocks, so that memory does not grow with either."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from cmjax.core import cpu
from cmjax.errors import CmjaxError

if TYPE_CHECKING:  # Parts work in blocks too.
    from cmjax.core.blend import AnyStructure
    from cmjax.core.parts.base import Rows

T = TypeVar("T")

BUDGET = 2**24  # Floats that one kind of intermediate result may take: 64 MB.
_MATRIX_PRODUCT = 8  # The most floats per pair that one or two matrix products hold.
_MOST_ROWS = 2048
_MOST_COMPONENTS = 512


def as_rows(structure: AnyStructure, x: Float[ArrayLike, "*rows variables"]) -> Rows:
    """Flatten any leading axes, after checking the last."""
    x = jnp.asarray(x)
    if x.ndim == 0 or x.shape[-1] != structure.variables:
        raise CmjaxError(
            f"The model has {structure.variables} variables, so rows need the shape "
            f"(..., {structure.variables}), not {x.shape}."
        )
    return x.reshape(-1, structure.variables).astype(jnp.result_type(float))


def block_shape(
    structure: AnyStructure, components: int, complete: bool, *, backward: bool = False
) -> tuple[int, int]:
    """How many rows and components to take at once. `backward` leaves room to differentiate."""
    footprint = structure.footprint(complete)
    pairs, width = BUDGET // footprint.pair, _MOST_COMPONENTS
    if footprint.pair > _MATRIX_PRODUCT:
        pairs = cpu.cached_pairs(pairs, footprint.pair)
        pairs = min(pairs, 2 * BUDGET // max(backward * footprint.kept, 1))
        width = min(128, max(pairs // 8, min(pairs, 8)))
    width = min(components, power_of_two_below(min(width, BUDGET // footprint.component)))
    rows = min(_MOST_ROWS, 2 * BUDGET // footprint.row, pairs // width, BUDGET // components)
    return power_of_two_below(rows), width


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
