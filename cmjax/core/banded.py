"""Exact inference in a Gaussian whose variables each depend on a band of earlier ones.

The density is `prod_i Normal((L x)_i; mean_i, 1 / precision_i)`, where `L` is lower triangular with
ones on its diagonal. It is stored as `band[i, j] = L[i, i - j]`. Gaps are integrated out one by one
from the last to the first, which never couples more variables than the band is wide.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cmjax.core.numerics import EXACT

Vector = Float[Array, " variables"]
Band = Float[Array, "variables band"]


class Conditionals(NamedTuple):
    """Each gap given the earlier gaps and all that is observed, as a change from a first guess.

    `change[i] = offset[i] - sum_j slopes[i, j] * change[i - 1 - j] + deviation[i] * noise`.
    All three are zero for an observed variable.
    """

    offset: Vector
    slopes: Float[Array, "variables band-1"]
    deviation: Vector


def condition(
    band: Band, precision: Vector, errors: Vector, missing: Bool[Array, " variables"]
) -> Conditionals:
    """`errors` is `L guess - mean`, for any guess that agrees with the observed values."""
    width = band.shape[1]
    gaps = jnp.pad(missing[::-1], (0, width - 1))

    def eliminate(carry: tuple[Array, Array], step: tuple[Array, ...]) -> tuple[tuple, tuple]:
        """The carry is the quadratic and the linear term of the energy of the next variables."""
        (quadratic, linear), (index, row, weight, error) = carry, step
        is_gap = jax.lax.dynamic_slice_in_dim(gaps, index, width)
        row = row * is_gap
        column = quadratic[0] + weight * row[0] * row
        linear += weight * error * row
        variance = is_gap[0] / jnp.where(is_gap[0], column[0], 1)
        slopes = column[1:] * variance
        rest = (
            quadratic[1:, 1:] + jnp.outer(weight * row[1:], row[1:]) - jnp.outer(slopes, column[1:])
        )
        carry = jnp.pad(rest, (0, 1)), jnp.pad(linear[1:] - slopes * linear[0], (0, 1))
        return carry, (-linear[0] * variance, slopes, jnp.where(is_gap[0], variance, 1))

    start = jnp.zeros((width, width), errors.dtype), jnp.zeros(width, errors.dtype)
    steps = jnp.arange(len(band))[::-1], band.astype(errors.dtype), precision, errors
    _, (offset, slopes, variance) = jax.lax.scan(eliminate, start, steps, reverse=True)
    return Conditionals(offset, slopes, jnp.sqrt(variance) * missing)


def changes(given: Conditionals, noise: Vector) -> Vector:
    """A joint draw for standard Normal `noise`, and the mean, which is also the mode, for zeros."""

    def substitute(earlier: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        change = step[0] - (step[1] * earlier).sum()
        return jnp.append(change, earlier)[:-1], change

    steps = given.offset + given.deviation * noise, given.slopes
    return jax.lax.scan(substitute, jnp.zeros_like(given.slopes[0]), steps)[1]


def variances(given: Conditionals) -> Vector:
    """Each variable's own variance, from a running covariance of the ones just before it."""

    def extend(covariance: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        slopes, deviation = step
        with_earlier = -jnp.matmul(covariance, slopes, precision=EXACT)
        own = deviation**2 - (slopes * with_earlier).sum()
        grown = jnp.block([[own, with_earlier], [with_earlier[:, None], covariance]])
        return grown[:-1, :-1], own

    start = jnp.zeros(2 * given.slopes.shape[1:], given.slopes.dtype)
    return jax.lax.scan(extend, start, (given.slopes, given.deviation))[1]
