"""Small numerical tools that the likelihoods share."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

T = TypeVar("T")

# Stands for log 0 wherever -inf would turn a matrix product or a gradient into NaN.
LOG_ZERO = -1e30
# GPUs and TPUs multiply float32 at reduced precision unless told otherwise.
EXACT = jax.lax.Precision.HIGHEST


def pair_products(
    natural: Float[Array, "components ..."], features: Float[Array, "rows ..."]
) -> Float[Array, "components rows"]:
    """`natural . features` for each component and row, which `vmap` makes one matrix product."""

    def dot(theta: Float[Array, " size"], phi: Float[Array, " size"]) -> Float[Array, ""]:
        return jnp.dot(theta, phi, precision=EXACT)

    over_pairs = jax.vmap(jax.vmap(dot, (None, 0)), (0, None))
    return over_pairs(natural.reshape(len(natural), -1), features.reshape(len(features), -1))


def unfused(function: Callable[..., T], index: Int[Array, ""], *arguments: Array) -> T:
    """Call `function` in a kernel of its own. `index` is any traced integer that is not negative.

    On CPUs, XLA does not vectorize `exp` and `log` once it has fused them with dynamic slices, and
    it fuses across `optimization_barrier`. It does not fuse across a conditional.
    """
    shapes = jax.eval_shape(function, *arguments)
    return jax.lax.cond(
        index >= 0, function, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *arguments
    )


@jax.custom_jvp
def softplus(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`log(1 + exp(x))`. It runs once per parameter, and on CPUs the logarithm is its dear part."""
    if x.dtype != jnp.float32:
        return jax.nn.softplus(x)
    # log(1 + e) = 2 atanh(s). With s at most 1/3, seven terms of its series are exact in float32.
    e = jnp.exp(-jnp.abs(x))
    s = e / (2 + e)
    series = jnp.zeros_like(s)
    for power in range(13, 0, -2):
        series = 2 / power + s * s * series
    return jnp.maximum(x, 0) + s * series


softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))
