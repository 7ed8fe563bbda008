"""Small numerical tools that the likelihoods share."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cmjax.core.tools import meshes

# Stands for log 0 wherever -inf would turn a matrix product or a gradient into NaN.
LOG_ZERO = -1e30
LOG_2PI = math.log(2 * math.pi)
NORMAL_ENTROPY = (LOG_2PI + 1) / 2  # The mean surprise of a standard Normal draw.
# GPUs and TPUs multiply float32 at reduced precision unless told otherwise.
EXACT = jax.lax.Precision.HIGHEST


def pair_products(
    natural: Float[Array, "components ..."], features: Float[Array, "rows ..."]
) -> Float[Array, "components rows"]:
    """`natural . features` for each component and row, which `vmap` makes one matrix product."""

    def dot(theta: Float[Array, " size"], phi: Float[Array, " size"]) -> Float[Array, ""]:
        return jnp.dot(theta, phi, precision=EXACT)

    over_pairs = jax.vmap(jax.vmap(dot, (None, 0)), (0, None))
    return over_pairs(jax.lax.collapse(natural, 1), jax.lax.collapse(features, 1))


def whiten(
    matrix: Float[Array, "rank rank"], vectors: Float[Array, "rank columns"]
) -> tuple[Float[Array, "rank columns"], Float[Array, ""]]:
    """`L^-1 vectors` and `log det L`, where `L L^T` is `matrix`: the identity plus a Gram matrix.

    It is plain elimination, since LAPACK's batched routines can deadlock XLA's pool of threads.
    """

    def eliminate(rows: Array, pivot: Array) -> tuple[Array, Any]:
        diagonal = jnp.maximum(rows[pivot, pivot], 1)  # Only rounding could make it smaller.
        row = rows[pivot] * jax.lax.rsqrt(diagonal)
        return rows - jnp.outer(row[:rank], row), (row[rank:], jnp.log(diagonal) / 2)

    rank = len(matrix)
    _, (solved, logs) = meshes.scan(eliminate, jnp.hstack([matrix, vectors]), jnp.arange(rank))
    return solved, logs.sum()


def floored(total: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A sum of probabilities, raised so that even 0 has a finite logarithm and gradient."""
    return total + float(jnp.finfo(total.dtype).tiny) ** 0.8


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


@jax.custom_jvp
def standardize(h: Float[Array, "*rows width"]) -> Float[Array, "*rows width"]:
    """As `jax.nn.standardize`. Its derivative is written out, which takes fewer passes over `h`."""
    return _standardized_and_scale(h)[0]


@standardize.defjvp
def _standardize_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y, scale = _standardized_and_scale(primals[0])
    change = scale * tangents[0]
    return y, change - _row_means(change) - y * _row_means(change * y)


def _standardized_and_scale(h: Array) -> tuple[Array, Array]:
    mean = _row_means(h)
    scale = jax.lax.rsqrt(jnp.maximum(_row_means(h * h) - mean**2, 0) + 1e-6)
    return (h - mean) * scale, scale


def _row_means(h: Array) -> Array:
    return h.mean(-1, keepdims=True)
