"""Scores and posteriors of many rows under many components, by the cheapest means for each."""

from collections.abc import Callable
from functools import partial

from jaxtyping import Array

from cmjax.core.graphs.graph import Graph
from cmjax.core.graphs.messages import deduplicated, dense, pruned
from cmjax.core.graphs.messages.family import (
    Allowed,
    Factors,
    Marginals,
    RowScores,
    States,
    evidence_of,
)
from cmjax.core.graphs.messages.routes import routes_of
from cmjax.core.tools import cpu
from cmjax.core.tools.blocks import budget, map_rows, power_of_two_below
from cmjax.core.tools.loops import with_derivatives_of


def log_likelihoods(graph: Graph, factors: Factors, allowed: Allowed, states: States) -> RowScores:
    """With the gaps summed out, after adding `allowed` to their states."""

    def everywhere(factors: Factors, allowed: Allowed, states: States) -> RowScores:
        def of_block(states: States) -> RowScores:
            return dense.log_evidence(graph, factors, evidence_of(allowed, states))

        return map_rows(of_block, _dense_rows(graph, factors), states)

    def at_gaps(factors: Factors, allowed: Allowed, states: States) -> RowScores:
        routes = routes_of(graph, allowed.shape[1])
        pairs = cpu.cached_pairs(4 * budget() // (routes.slots * routes.box_size), floats_each=2)
        score = partial(deduplicated.score_rows, graph, factors, allowed)
        return map_rows(score, max(1, pairs // factors.components), states)

    # A single row shares nothing, and may be under `vmap`, which loops of varying length suit ill.
    return _either(everywhere, at_gaps, len(states) > 1)(factors, allowed, states)


def state_probabilities(
    graph: Graph, factors: Factors, allowed: Allowed, states: States, weights: RowScores
) -> Marginals:
    """Each variable's posterior, mixed over components with the given weights."""

    def of_all(factors: Factors, allowed: Allowed, states: States, weights: RowScores) -> Marginals:
        def of_block(states: States, weights: RowScores) -> Marginals:
            found = dense.marginals(graph, factors, evidence_of(allowed, states), weights)
            return found[..., 0].transpose(2, 0, 1)

        return map_rows(of_block, _dense_rows(graph, factors), states, weights)

    kept = routes_of(graph, allowed.shape[1]).kept
    size = power_of_two_below(cpu.cached_pairs(2 * budget() // kept, 8 * kept // len(graph)))
    of_few = partial(pruned.state_probabilities, graph, size)
    function = _either(of_all, of_few, kept >= cpu.FEWEST_TO_PRUNE and weights.size > size)
    return function(factors, allowed, states, weights)


def _either(plain: Callable[..., Array], fast: Callable[..., Array], pays: bool) -> Callable:
    return with_derivatives_of(plain, fast) if pays else plain


def _dense_rows(graph: Graph, factors: Factors) -> int:
    """As many as leave room for what the downward pass needs."""
    kept = routes_of(graph, factors.tables.shape[2]).kept
    return max(1, 4 * budget() // (kept * factors.components))
