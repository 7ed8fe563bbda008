"""Scores and posteriors of many rows under many components, by the cheapest means for each."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cmjax.core import cpu
from cmjax.core.blocks import BUDGET, map_rows, power_of_two_below
from cmjax.core.graph import Graph
from cmjax.core.loops import Index, pack, take, with_derivatives_of
from cmjax.core.messages import dense, distinct
from cmjax.core.messages.family import Allowed, Factors, Pairs, States, evidence_of
from cmjax.core.messages.routes import routes_of

Marginals = Float[Array, "rows variables states"]

# Where a pair's messages take this many floats, few components matter to a row, and it pays to
# pick them out.
_DEAR = 1024


def log_likelihoods(graph: Graph, factors: Factors, allowed: Allowed, states: States) -> Pairs:
    """With the gaps summed out, after adding `allowed` to their states."""

    def everywhere(factors: Factors, allowed: Allowed, states: States) -> Pairs:
        def of_block(states: States) -> Pairs:
            return dense.log_evidence(graph, factors, evidence_of(allowed, states))

        return map_rows(of_block, _dense_rows(graph, factors), states)

    def at_gaps(factors: Factors, allowed: Allowed, states: States) -> Pairs:
        routes = routes_of(graph, allowed.shape[1])
        pairs = cpu.cached_pairs(4 * BUDGET // (routes.slots * routes.box_size), floats_each=2)
        score = partial(distinct.score_rows, graph, factors, allowed)
        return map_rows(score, max(1, pairs // factors.components), states)

    # A single row shares nothing, and may be under `vmap`, which loops of varying length suit ill.
    return _either(everywhere, at_gaps, len(states) > 1)(factors, allowed, states)


def state_probabilities(
    graph: Graph, factors: Factors, allowed: Allowed, states: States, weights: Pairs
) -> Marginals:
    """Each variable's posterior, mixed over components with the given weights."""

    def of_all(factors: Factors, allowed: Allowed, states: States, weights: Pairs) -> Marginals:
        def of_block(states: States, weights: Pairs) -> Marginals:
            found = dense.marginals(graph, factors, evidence_of(allowed, states), weights)
            return found[..., 0].transpose(2, 0, 1)

        return map_rows(of_block, _dense_rows(graph, factors), states, weights)

    kept = routes_of(graph, allowed.shape[1]).kept
    size = power_of_two_below(cpu.cached_pairs(2 * BUDGET // kept, 8 * kept // len(graph)))
    of_few = partial(_of_weighty_pairs, graph, size)
    function = _either(of_all, of_few, kept >= _DEAR and weights.size > size)
    return function(factors, allowed, states, weights)


def _of_weighty_pairs(
    graph: Graph, size: int, factors: Factors, allowed: Allowed, states: States, weights: Pairs
) -> Marginals:
    """Pass messages for `size` pairs at a time, laid out as the components of one row.

    The pairs that are left out weigh less, all together, than rounding does.
    """
    sizes = jnp.abs(weights)
    rising = sizes.sort(1)
    negligible = rising.cumsum(1) <= jnp.finfo(sizes.dtype).eps * sizes.sum(1, keepdims=True)
    weighty = sizes >= jnp.where(negligible, jnp.inf, rising).min(1, keepdims=True)
    (pairs,), (count,) = pack(jnp.pad(weighty.reshape(1, -1), ((0, 0), (0, -weights.size % size))))

    def of_chunk(index: Index, total: Marginals) -> Marginals:
        row, component = jnp.divmod(take(pairs.reshape(-1, size), index), weights.shape[1])
        own = factors.of(component)
        evidence = evidence_of(allowed, states.at[row].get(mode="clip")).swapaxes(2, 3)
        found = dense.marginals(graph, own, evidence, weights[row, component][None])
        return total.at[row].add(found[:, :, 0].transpose(2, 0, 1), mode="drop")

    start = jnp.zeros((len(states), *allowed.shape), weights.dtype)
    return jax.lax.fori_loop(0, -(-count // size), of_chunk, start)


def _either(plain: Callable[..., Array], fast: Callable[..., Array], pays: bool) -> Callable:
    return with_derivatives_of(plain, fast) if pays else plain


def _dense_rows(graph: Graph, factors: Factors) -> int:
    """As many as leave room for what the downward pass needs."""
    kept = routes_of(graph, factors.tables.shape[2]).kept
    return max(1, 4 * BUDGET // (kept * factors.components))
