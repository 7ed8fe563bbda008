"""The shapes that queries work in: rows as a matrix, and blocks of rows by components."""

import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from cmjax.core.blend import AnyStructure
from cmjax.core.parts.base import Rows
from cmjax.core.tools import cpu
from cmjax.core.tools.blocks import budget, power_of_two_below
from cmjax.errors import CmjaxError

_MATRIX_PRODUCT = 8  # The most floats per pair that one or two matrix products hold.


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
    footprint, caps = structure.footprint(complete), cpu.caps()
    pairs, width = budget() // footprint.pair, caps.components
    if footprint.pair > _MATRIX_PRODUCT:
        pairs = cpu.cached_pairs(pairs, footprint.pair)
        pairs = min(pairs, 2 * budget() // max(backward * footprint.kept, 1))
        width = min(caps.components_with_messages, max(pairs // 8, min(pairs, 8)))
    width = min(components, power_of_two_below(min(width, budget() // footprint.component)))
    rows = min(caps.rows, 2 * budget() // footprint.row, pairs // width, budget() // components)
    return power_of_two_below(rows), width
