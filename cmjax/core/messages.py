"""Message passing over a `Graph` of any width, in log space.

Sums over a variable's states are written out term by term. XLA fuses those into one vector loop,
where its reductions over a short leading axis are many times slower.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.cpu import unfused
from cmjax.core.graph import Graph
from cmjax.core.numerics import EXACT

Tables = Float[Array, "variables contexts states #components"]
Table = Float[Array, "contexts states #components"]
Belief = Float[Array, "#contexts states rows components"]
Message = Float[Array, "contexts rows components"]
Pairs = Float[Array, "rows components"]

_MOST_TERMS = 32
_TINY = 1e-30  # Keeps an impossible context's logarithm and gradient finite.


class Factors(NamedTuple):
    """`log p(x, evidence)` is the sum over variables of `table + evidence - normalizer`."""

    tables: Tables
    evidence: Float[Array, "variables states rows #components"]
    normalizers: Float[Array, "variables #contexts #components"]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def log_evidence(graph: Graph, factors: Factors) -> Pairs:
    """Sum out all variables. Its derivative in the evidence is their posterior."""
    return _upward(graph, factors, _sum_out)[0]


def marginals(
    graph: Graph, factors: Factors, weights: Pairs
) -> Float[Array, "variables states rows #components"]:
    """All variables' posteriors, weighted, and summed over components that share evidence."""
    return jax.vjp(partial(log_evidence, graph), factors)[1](weights)[0].evidence


def choose_states(graph: Graph, factors: Factors, key: PRNGKeyArray | None) -> Int[Array, " _"]:
    """For one row and component, draw all states, or with no key find their joint mode."""
    variables, _, states, _ = factors.tables.shape
    tables, evidence = factors.tables[..., 0], factors.evidence[..., 0, 0]
    noise = jnp.zeros_like(evidence) if key is None else jax.random.gumbel(key, evidence.shape)
    if graph.width == 0:
        return jnp.argmax(tables[:, 0] + evidence + noise, axis=1)

    def eliminate(table: Table, belief: Belief) -> tuple[Message, Belief]:
        joint = table[:, :, None] + belief
        return joint.max(1) if key is None else jax.nn.logsumexp(joint, axis=1), belief

    def descend(chosen: Array, inputs: tuple) -> tuple[Array, None]:
        variable, parents, belief = inputs
        context = (chosen[parents] * states ** np.arange(graph.width)).sum()
        scores = tables[variable, context] + belief[context % len(belief), :, 0, 0]
        best = jnp.argmax(scores + noise[variable]).astype(chosen.dtype)
        return chosen.at[variable].set(best), None

    order = graph.schedule[:, 0]
    inputs = order, graph.padded_parents[order], _upward(graph, factors, eliminate)[1]
    chosen, _ = jax.lax.scan(descend, jnp.zeros(variables + 1, jnp.int32), inputs, reverse=True)
    return chosen[:variables]


def _sum_out(table: Table, belief: Belief) -> tuple[Message, Belief]:
    """`log sum_x exp(table + belief)`, and the belief scaled to a peak of one."""
    peak = reduce(jnp.maximum, jnp.unstack(belief, axis=1))
    scaled = jnp.stack([jnp.exp(b - peak) for b in jnp.unstack(belief, axis=1)], axis=1)
    return peak + jnp.log(_total(jnp.exp(table), scaled)), scaled


def _total(probabilities: Table, scaled: Belief) -> Message:
    terms = (probabilities[:, x, None] * scaled[:, x] for x in range(scaled.shape[1]))
    return sum(terms, jnp.asarray(_TINY))


def _upward(
    graph: Graph, factors: Factors, eliminate: Callable[[Table, Belief], tuple[Message, Belief]]
) -> tuple[Pairs, Float[Array, "variables #contexts states rows components"]]:
    """Eliminate variables from the leaves to the roots, keeping what `eliminate` says to keep.

    A variable's belief scores the evidence at and below it, given its context and state.
    """

    def step(inbox: Array, inputs: tuple) -> tuple[Array, Belief]:
        (variable, slot, anchor_slot), (has_mail, joins), projection = inputs
        table, evidence, normalizer = (array[variable] for array in factors)
        belief = jnp.where(has_mail, inbox[slot], 0) + evidence
        message, kept = unfused(eliminate, variable, table, belief)
        message -= normalizer[:, None]
        message = message[projection] if graph.width > 1 else message[None]
        message += jnp.where(joins, inbox[anchor_slot], 0)
        return jax.lax.dynamic_update_index_in_dim(inbox, message, anchor_slot, 0), kept

    factors = Factors(*map(jnp.asarray, factors))
    inputs = graph.schedule, graph.live_slots, _projections(graph, factors)
    inbox, kept = jax.lax.scan(step, _empty_slots(graph, factors), inputs)
    return inbox[0, 0, 0], kept


def _forward(graph: Graph, factors: Factors) -> tuple[Pairs, tuple[Factors, Array]]:
    result, beliefs = _upward(graph, factors, _sum_out)
    return result, (factors, beliefs)


def _downward(graph: Graph, saved: tuple[Factors, Array], weights: Pairs) -> tuple[Factors]:
    """Pass each family's weighted posterior from the roots to the leaves."""
    factors, beliefs = saved
    contexts = factors.tables.shape[1]

    def step(slots: Array, inputs: tuple) -> tuple[Array, Factors]:
        (variable, slot, anchor_slot), projection, scaled = inputs
        of_context = slots[anchor_slot, 0]
        if graph.width > 1:
            projection = jax.nn.one_hot(projection, contexts, dtype=slots.dtype)
            of_context = jnp.einsum(
                "akc,akrn->crn", projection, slots[anchor_slot], precision=EXACT
            )
        probabilities = jnp.exp(jnp.asarray(factors.tables)[variable])
        ratio = of_context / _total(probabilities, scaled)
        family = ratio[:, None] * probabilities[:, :, None] * scaled
        of_state = reduce(jnp.add, family) if contexts <= _MOST_TERMS else family.sum(0)
        own = family if graph.width > 1 else of_state[None]
        found = Factors(family.sum(2), of_state, -of_context.sum(1))
        slots = jax.lax.dynamic_update_index_in_dim(slots, own, slot, 0)
        return slots, jax.tree.map(_sum_like, found, factors)

    start = _empty_slots(graph, factors).at[0, 0, 0].set(weights)
    inputs = graph.schedule, _projections(graph, factors), beliefs
    _, found = jax.lax.scan(step, start, inputs, reverse=True)
    return (jax.tree.map(lambda array: array[np.argsort(graph.schedule[:, 0])], found),)


log_evidence.defvjp(_forward, _downward)


def _sum_like(gradient: Array, stacked: Array) -> Array:
    """Sum over the axes along which one variable's share of `stacked` was broadcast."""
    axes = [axis for axis, size in enumerate(stacked.shape[1:]) if size != gradient.shape[axis]]
    return gradient.sum(axes, keepdims=True)


def _projections(graph: Graph, factors: Factors) -> Int[np.ndarray, "variables _ states"] | None:
    """In a tree, a variable's context is simply its anchor's state."""
    if graph.width <= 1:
        return None
    return graph.projections(factors.tables.shape[2])[graph.schedule[:, 0]]


def _empty_slots(graph: Graph, factors: Factors) -> Float[Array, "slots #contexts states _ _"]:
    _, contexts, states, _ = factors.tables.shape
    rows, components = factors.evidence.shape[2], max(array.shape[-1] for array in factors)
    # In a tree, what lies below a variable is independent of its parent.
    shape = graph.slots, contexts if graph.width > 1 else 1, states, rows, components
    return jnp.zeros(shape, factors.tables.dtype)
