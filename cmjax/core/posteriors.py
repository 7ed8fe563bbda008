"""What a circuit believes about the values that a row leaves out."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from cmjax.core.blocks import BUDGET, as_rows, block_shape, fold_components, map_rows
from cmjax.core.circuit import Circuit, Components, query
from cmjax.core.likelihood import Observations, log_joint
from cmjax.core.numerics import LOG_ZERO
from cmjax.core.parts import Posterior
from cmjax.core.parts.base import Pairs, Rows
from cmjax.core.support import nan_if_impossible, require_possible
from cmjax.errors import CmjaxError

_BISECTIONS = 30


@query
def posterior(
    circuit: Circuit, x: Observations, *, targets: Sequence[int] | None = None
) -> Posterior:
    """The distribution of every variable given a row's observed values, in one call.

    Args:
        circuit: The model.
        x: `(..., variables)`, with NaN where a value is not observed.
        targets: The variables to report on, in this order; by default all.

    Returns:
        Probabilities `(..., targets, states)`, and means and variances `(..., targets)`.
    """
    variables = circuit.structure.variables
    chosen = tuple(range(variables) if targets is None else map(int, targets))
    if not chosen or not all(0 <= target < variables for target in chosen):
        raise CmjaxError(f"Targets must be variables from 0 to {variables - 1}, not {targets}.")
    require_possible(circuit.structure.support, x)
    return _posterior(circuit, jnp.asarray(x), chosen)


@query
def quantiles(
    circuit: Circuit, x: Observations, levels: Float[ArrayLike, " levels"]
) -> Float[Array, "*rows variables levels"]:
    """Posterior quantiles, of shape `(..., variables, levels)`, for levels inside (0, 1).

    `x` has shape `(..., variables)`. An observed value is all of its own quantiles.
    """
    require_possible(circuit.structure.support, x)
    if not isinstance(levels, jax.core.Tracer) and not (abs(np.asarray(levels) - 0.5) < 0.5).all():
        raise CmjaxError(f"The levels must lie between 0 and 1, not {levels}.")
    return _quantiles(circuit, jnp.asarray(x), jnp.asarray(levels).reshape(-1))


@jax.jit
def _quantiles(
    circuit: Circuit, x: Observations, levels: Float[Array, " levels"]
) -> Float[Array, "*rows variables levels"]:
    def of_block(rows: Rows) -> Float[Array, "rows variables levels"]:
        weights = _weights(circuit, rows)
        _, mean, variance = _mix_posteriors(circuit, rows, weights)

        def bisect(level: Float[Array, ""]) -> Rows:
            def halve(_: int, bounds: tuple[Rows, Rows]) -> tuple[Rows, Rows]:
                middle = (bounds[0] + bounds[1]) / 2
                below = _mix_cdfs(circuit, rows, weights, middle) < level
                return jnp.where(below, middle, bounds[0]), jnp.where(below, bounds[1], middle)

            # Chebyshev's inequality brackets every quantile.
            reach = jnp.sqrt(variance / jnp.minimum(level, 1 - level))
            _, high = jax.lax.fori_loop(0, _BISECTIONS, halve, (mean - reach, mean + reach))
            found = jnp.where(circuit.structure.support[None] > 0, jnp.round(high), high)
            return jnp.where(jnp.isnan(rows), found, rows)

        return jnp.moveaxis(jax.lax.map(bisect, levels), 0, -1)

    found = map_rows(of_block, _rows_per_block(circuit), as_rows(circuit.structure, x))
    found = found.reshape(*np.shape(x), found.shape[-1])
    return nan_if_impossible(circuit.structure.support, x, found)


@query
def interval_probability(
    circuit: Circuit, x: Observations, low: Observations, high: Observations
) -> Float[Array, "*rows variables"]:
    """`P(low < value <= high | x)` for each variable on its own, of shape `(..., variables)`.

    `low` and `high` broadcast to the shape of `x`, and may be infinite.
    """
    require_possible(circuit.structure.support, x)
    return _interval_probability(circuit, *map(jnp.asarray, (x, low, high)))


@jax.jit
def _interval_probability(
    circuit: Circuit, x: Observations, low: Observations, high: Observations
) -> Float[Array, "*rows variables"]:
    def of_block(rows: Rows, low: Rows, high: Rows) -> Rows:
        cdf = partial(_mix_cdfs, circuit, rows, _weights(circuit, rows))
        inside = (low < rows) & (rows <= high)
        return jnp.where(jnp.isnan(rows), jnp.clip(cdf(high) - cdf(low), 0, 1), inside)

    arrays = (as_rows(circuit.structure, jnp.broadcast_to(a, np.shape(x))) for a in (x, low, high))
    found = map_rows(of_block, _rows_per_block(circuit), *arrays).reshape(np.shape(x))
    return nan_if_impossible(circuit.structure.support, x, found)


@partial(jax.jit, static_argnames="targets")
def _posterior(circuit: Circuit, x: Observations, targets: tuple[int, ...]) -> Posterior:
    index = np.array(targets)
    states = circuit.structure.support[index].max()

    def of_block(rows: Rows) -> Posterior:
        probabilities, mean, variance = _mix_posteriors(circuit, rows, _weights(circuit, rows))
        missing = jnp.isnan(rows)
        mean, variance = jnp.where(missing, mean, rows), jnp.where(missing, variance, 0)
        return Posterior(probabilities[:, index, :states], mean[:, index], variance[:, index])

    found = map_rows(of_block, _rows_per_block(circuit), as_rows(circuit.structure, x))
    found = jax.tree.map(lambda a: a.reshape(*np.shape(x)[:-1], *a.shape[1:]), found)
    return nan_if_impossible(circuit.structure.support, x, found)


def _rows_per_block(circuit: Circuit) -> int:
    rows, _ = block_shape(circuit.structure, circuit.components, complete=False, backward=True)
    cells = circuit.structure.variables * max(int(circuit.structure.support.max()), 1)
    return max(1, min(rows, BUDGET // cells))


def _weights(circuit: Circuit, x: Rows) -> Pairs:
    return jax.nn.softmax(log_joint(circuit, x, complete=False), axis=0)


def _share_of(weights: Pairs, block: Components) -> Pairs:
    own = jax.lax.dynamic_slice_in_dim(weights, block.first, len(block.theta))
    return own * (block.log_weights > LOG_ZERO)[:, None]


def _mix_posteriors(circuit: Circuit, x: Rows, weights: Pairs) -> Posterior:
    """Merge blocks of components as Chan et al. merge samples, so that no variance cancels."""

    def merge(carry: tuple[Array, Posterior], block: Components) -> tuple[Array, Posterior]:
        old_mass, old = carry
        own = _share_of(weights, block)
        mass = own.sum(0)
        new = block.structure.posterior(block.theta, block.shared, x, own / mass.clip(1e-15)[None])
        share = (mass / (old_mass + mass).clip(1e-15))[:, None]
        gap = new.mean - old.mean
        return old_mass + mass, Posterior(
            old.probabilities + share[..., None] * (new.probabilities - old.probabilities),
            old.mean + share * gap,
            (1 - share) * (old.variance + share * gap**2) + share * new.variance,
        )

    _, size = block_shape(circuit.structure, circuit.components, complete=False, backward=True)
    probabilities = jnp.zeros((*x.shape, circuit.structure.support.max()))
    start = jnp.zeros(len(x)), Posterior(probabilities, jnp.zeros_like(x), jnp.zeros_like(x))
    return fold_components(circuit, size, merge, start)[1]


def _mix_cdfs(circuit: Circuit, x: Rows, weights: Pairs, at: Rows) -> Rows:
    def add(total: Rows, block: Components) -> Rows:
        own = _share_of(weights, block)
        return total + block.structure.cdf(block.theta, block.shared, x, own, at)

    _, size = block_shape(circuit.structure, circuit.components, complete=False, backward=True)
    return fold_components(circuit, size, add, jnp.zeros_like(x))
