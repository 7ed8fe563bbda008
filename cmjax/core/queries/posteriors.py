"""What a circuit believes about the values that a row leaves out."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from cmjax.core.circuit import Circuit, Components, fold_components, fold_member, members_of, query
from cmjax.core.parts import Posterior
from cmjax.core.parts.base import Cdf, Pairs, Rows, Where
from cmjax.core.queries.conditions import Observations, WhereLike, can_hold, checked, restricted
from cmjax.core.queries.likelihood import log_joint
from cmjax.core.queries.shapes import as_rows, block_shape
from cmjax.core.structure import Tabulated
from cmjax.core.tools import compiler, meshes
from cmjax.core.tools.blocks import budget, map_rows
from cmjax.core.tools.numerics import LOG_ZERO
from cmjax.core.tools.support import nan_unless
from cmjax.errors import CmjaxError

_BISECTIONS = 36  # They narrow the bracket past the resolution of float32.


@query
def posterior(
    circuit: Circuit,
    x: Observations,
    *,
    targets: Sequence[int] | None = None,
    where: WhereLike = None,
) -> Posterior:
    """The distribution of every variable given a row's observed values, in one call.

    Args:
        circuit: The model.
        x: `(..., variables)`, with NaN where a value is not observed.
        targets: The variables to report on, in this order; by default all.
        where: Intervals that variables are known to lie in, as for `log_likelihood`.

    Returns:
        Probabilities `(..., targets, states)`, and means and variances `(..., targets)`.
    """
    variables = circuit.structure.variables
    chosen = tuple(range(variables) if targets is None else map(int, targets))
    if not chosen or not all(0 <= target < variables for target in chosen):
        raise CmjaxError(f"Targets must be variables from 0 to {variables - 1}, not {targets}.")
    intervals = checked(circuit, x, where)
    return _posterior(circuit, jnp.asarray(x), intervals, chosen)


@query
def quantiles(
    circuit: Circuit,
    x: Observations,
    levels: Float[ArrayLike, " levels"],
    *,
    where: WhereLike = None,
) -> Float[Array, "*rows variables levels"]:
    """Posterior quantiles, of shape `(..., variables, levels)`, for levels inside (0, 1).

    `x` has shape `(..., variables)`. An observed value is all of its own quantiles. `where`
    is as for `posterior`.
    """
    intervals = checked(circuit, x, where)
    if not isinstance(levels, jax.core.Tracer) and not (abs(np.asarray(levels) - 0.5) < 0.5).all():
        raise CmjaxError(f"The levels must lie between 0 and 1, not {levels}.")
    return _quantiles(circuit, jnp.asarray(x), intervals, jnp.asarray(levels).reshape(-1))


def quantile_of_each(circuit: Circuit, x: Rows, levels: Float[ArrayLike, " variables"]) -> Rows:
    """With a level for each variable."""
    return _quantiles(circuit, jnp.asarray(x), {}, np.reshape(levels, (1, 1, -1)))[..., 0]


@compiler.jit
def _quantiles(
    circuit: Circuit, x: Observations, where: Where, levels: Float[Array, " levels ..."]
) -> Float[Array, "*rows variables levels"]:
    possible, circuit = can_hold(circuit, x, where), restricted(circuit, where)

    def of_block(rows: Rows) -> Float[Array, "rows variables levels"]:
        weights = _weights(circuit, rows)
        _, mean, variance = _mix_posteriors(circuit, rows, weights)
        cdf = _cdf(circuit, rows, weights)

        def bisect(level: Float[Array, "..."]) -> Rows:
            def halve(_: int, bounds: tuple[Rows, Rows]) -> tuple[Rows, Rows]:
                middle = (bounds[0] + bounds[1]) / 2
                below = cdf(middle) < level
                return jnp.where(below, middle, bounds[0]), jnp.where(below, bounds[1], middle)

            # Chebyshev's inequality brackets every quantile.
            reach = jnp.sqrt(variance / jnp.minimum(level, 1 - level))
            _, high = meshes.fori_loop(0, _BISECTIONS, halve, (mean - reach, mean + reach))
            return jnp.where(jnp.isnan(rows), _snapped(circuit, high), rows)

        return jnp.moveaxis(jax.lax.map(bisect, levels), 0, -1)

    found = map_rows(of_block, _rows_per_block(circuit), as_rows(circuit.structure, x))
    found = found.reshape(*np.shape(x), found.shape[-1])
    return nan_unless(possible, found)


@query
def interval_probability(
    circuit: Circuit,
    x: Observations,
    low: Observations,
    high: Observations,
    *,
    where: WhereLike = None,
) -> Float[Array, "*rows variables"]:
    """`P(low < value <= high | x)` for each variable on its own, of shape `(..., variables)`.

    `low` and `high` broadcast to the shape of `x`, and may be infinite. `where` is as for
    `posterior`.
    """
    intervals = checked(circuit, x, where)
    return _interval_probability(circuit, intervals, *map(jnp.asarray, (x, low, high)))


@compiler.jit
def _interval_probability(
    circuit: Circuit, where: Where, x: Observations, low: Observations, high: Observations
) -> Float[Array, "*rows variables"]:
    possible, circuit = can_hold(circuit, x, where), restricted(circuit, where)

    def of_block(rows: Rows, low: Rows, high: Rows) -> Rows:
        cdf = _cdf(circuit, rows, _weights(circuit, rows))
        inside = (low < rows) & (rows <= high)
        return jnp.where(jnp.isnan(rows), jnp.clip(cdf(high) - cdf(low), 0, 1), inside)

    arrays = (as_rows(circuit.structure, jnp.broadcast_to(a, np.shape(x))) for a in (x, low, high))
    found = map_rows(of_block, _rows_per_block(circuit), *arrays).reshape(np.shape(x))
    return nan_unless(possible, found)


@partial(compiler.jit, static_argnames="targets")
def _posterior(
    circuit: Circuit, x: Observations, where: Where, targets: tuple[int, ...]
) -> Posterior:
    possible, circuit = can_hold(circuit, x, where), restricted(circuit, where)
    index = np.array(targets)
    states = circuit.structure.support[index].max()

    def of_block(rows: Rows) -> Posterior:
        probabilities, mean, variance = _mix_posteriors(circuit, rows, _weights(circuit, rows))
        missing = jnp.isnan(rows)
        mean, variance = jnp.where(missing, mean, rows), jnp.where(missing, variance, 0)
        return Posterior(probabilities[:, index, :states], mean[:, index], variance[:, index])

    found = map_rows(of_block, _rows_per_block(circuit), as_rows(circuit.structure, x))
    found = jax.tree.map(lambda a: a.reshape(*np.shape(x)[:-1], *a.shape[1:]), found)
    return nan_unless(possible, found)


def _rows_per_block(circuit: Circuit) -> int:
    rows, _ = block_shape(circuit.structure, circuit.components, complete=False, backward=True)
    cells = circuit.structure.variables * max(int(circuit.structure.support.max()), 1)
    return max(1, min(rows, budget() // cells))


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


def _cdf(circuit: Circuit, x: Rows, weights: Pairs) -> Cdf:
    """Each gap's distribution function. Messages are passed once, however often it is called."""
    _, size = block_shape(circuit.structure, circuit.components, complete=False, backward=True)

    def tabulate(block: Components) -> Tabulated:
        return block.structure.tabulate(block.theta, block.shared, x, _share_of(weights, block))

    def add_tables(total: Tabulated, block: Components) -> Tabulated:
        return jax.tree.map(jnp.add, total, tabulate(block))

    tabulated = []
    for member in members_of(circuit):
        start = jax.tree.map(jnp.zeros_like, jax.eval_shape(partial(tabulate, member)))
        tabulated.append((member, fold_member(member, size, add_tables, start)))

    def of_block(block: Components) -> Cdf:
        return block.structure.cdf(block.theta, block.shared, x, _share_of(weights, block))

    def in_blocks(at: Rows) -> Rows:
        def add(total: Rows, block: Components) -> Rows:
            return total + of_block(block)(at)

        return fold_components(circuit, size, add, jnp.zeros_like(x))

    # The other parts keep something of every component between calls, if there is room for that.
    pieces = [partial(m.structure.tabulated_cdf, m.shared, tables) for m, tables in tabulated]
    footprint = circuit.structure.footprint(complete=False)
    has_room = circuit.components * (len(x) * footprint.pair + footprint.component) <= 2 * budget()
    rest = list(map(of_block, members_of(circuit))) if has_room else [in_blocks]
    return lambda at: sum((piece(at) for piece in (*pieces, *rest)), jnp.zeros_like(x))


def _snapped(circuit: Circuit, x: Rows) -> Rows:
    """Bisection ends just above a value with mass of its own, if all structures agree on it."""
    first, *others = (member.structure.snap(member.shared, x) for member in members_of(circuit))
    for other in others:
        first = jnp.where(first == other, first, x)
    return first
