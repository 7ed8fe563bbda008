"""Which rows are possible at all, and what becomes of the others."""

import math
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from cmjax.errors import CmjaxError

T = TypeVar("T")
Sizes = Int[np.ndarray, " variables"]  # How many values each takes, with 0 for a numeric one.


def size_class(size: int, ratio: int) -> int:
    """Sizes in one class differ by at most `ratio`, a power of two, which bounds their padding."""
    doublings = (max(size, 2) - 1).bit_length()
    return math.ceil(doublings / math.log2(ratio))


def by_size_class(
    columns: Int[np.ndarray, " columns"], sizes: Sizes, ratio: int
) -> list[Int[np.ndarray, " _"]]:
    classes = np.array([size_class(size, ratio) for size in sizes[columns].tolist()])
    return [columns[classes == each] for each in np.unique(classes)]


def checked_support(x: Float[np.ndarray, "rows variables"], support: int | Sequence[int]) -> Sizes:
    if x.ndim != 2 or not x.size or np.size(support) not in (1, x.shape[1]):
        raise CmjaxError(
            f"Expected rows of shape (rows, variables) and a support for each variable, but got "
            f"the shape {x.shape} and {np.size(support)} supports."
        )
    sizes = np.broadcast_to(support, x.shape[1])
    require_possible(sizes, x)
    return sizes


def require_possible(sizes: Sizes, x: Float[ArrayLike, "*rows variables"]) -> None:
    """Refuse a value that its column cannot take. Traced rows cannot be looked at, and pass."""
    if isinstance(x, jax.core.Tracer) or np.shape(x)[-1:] != sizes.shape:
        return
    x = np.asarray(x)
    wrong = np.isinf(x) | (sizes > 0) & ((x < 0) | (x >= sizes) | (np.floor(x) < x))
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        allowed = f"0 to {sizes[place[-1]] - 1}" if sizes[place[-1]] else "finite numbers"
        raise CmjaxError(f"x{list(place)} is {x[place]:g}, but that column takes {allowed}.")


def is_possible(sizes: Sizes, x: Float[Array, "*rows variables"]) -> Bool[Array, "*rows"]:
    sizes = np.expand_dims(sizes, tuple(range(x.ndim - 1)))
    is_state = (x >= 0) & (x < sizes) & (x == jnp.round(x))
    return (jnp.isnan(x) | jnp.where(sizes > 0, is_state, jnp.isfinite(x))).all(-1)


def nan_unless(possible: Bool[Array, "*rows"], answer: T) -> T:
    """The answer, whose arrays start with the axes of the rows, with NaN for impossible ones."""

    def masked(array: Array) -> Array:
        rest = range(possible.ndim, array.ndim)
        return jnp.where(jnp.expand_dims(possible, tuple(rest)), array, jnp.nan)

    return jax.tree.map(masked, answer)
