"""The fast path for long tables, where a one-hot product would multiply mostly zeros."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cmjax.core.tools import meshes
from cmjax.core.tools.blocks import map_rows
from cmjax.core.tools.cpu import FEWEST_PER_LOOKUP, cached_pairs, caps, unfused

Table = Float[Array, "entries components"]


def sum_entries(
    entries: Int[Array, "rows variables"], table_of: Callable[..., Table], *inputs: Array
) -> Float[Array, "components rows"]:
    """Add up one table entry per variable for each row. An entry of -1 adds nothing.

    `table_of` makes one variable's table from its slice of each input, so that tables are used
    while they are in cache.
    """

    def add(total: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        for index, entry, *own in zip(*step, strict=True):
            found = unfused(table_of, index, *own).at[entry.clip(0)].get(mode="promise_in_bounds")
            total += jnp.where(entry[:, None] < 0, 0, found)
        return total, None

    table = jax.eval_shape(table_of, *(array[0] for array in inputs))
    total, variables = jnp.zeros((len(entries), table.shape[1]), table.dtype), entries.shape[1]
    arrays, size = (jnp.arange(variables), entries.T, *inputs), caps().tables_per_step
    if first := variables % size:
        total, _ = add(total, tuple(array[:first] for array in arrays))
    steps = (array[first:].reshape(variables // size, size, *array.shape[1:]) for array in arrays)
    return meshes.scan(add, total, tuple(steps))[0].T


def in_cached_blocks(
    sums: Callable[[Array], Array], theta: Float[Array, "components outputs"], rows: int
) -> Float[Array, "components rows"]:
    """Apply `sums` to so few components at a time that its running totals stay in the cache."""
    in_cache = cached_pairs(len(theta) * rows, 1) // max(rows, 1)
    return map_rows(sums, max(in_cache, FEWEST_PER_LOOKUP), theta)
