"""Message passing over a `Graph` of any width, in log space."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.graph import Graph

Tables = Float[Array, "variables contexts states components"]
Evidence = Float[Array, "variables states #rows #components"]
Belief = Float[Array, "#contexts states rows components"]
Eliminate = Callable[
    [Float[Array, "contexts states components"], Belief], Float[Array, "contexts rows components"]
]


def sum_out(
    table: Float[Array, "contexts states components"], belief: Belief
) -> Float[Array, "contexts rows components"]:
    """`log sum_x p(x | context) exp(belief(x))`, with no exponential per table entry and row."""
    by_state = list(jnp.moveaxis(belief, 1, 0))
    if len(by_state) == 2:  # Spelled out, XLA fuses all of this into one loop.
        peak = jax.lax.stop_gradient(jnp.maximum(*by_state))
        total = sum(jnp.exp(table[:, x, None]) * jnp.exp(b - peak) for x, b in enumerate(by_state))
    else:
        peak = jax.lax.stop_gradient(belief.max(1))
        total = (jnp.exp(table)[:, :, None] * jnp.exp(belief - peak[:, None])).sum(1)
    return peak + jnp.log(total + 1e-37)


def max_out(
    table: Float[Array, "contexts states components"], belief: Belief
) -> Float[Array, "contexts rows components"]:
    return (table[:, :, None] + belief).max(1)


def upward(
    graph: Graph, tables: Tables, evidence: Evidence, eliminate: Eliminate = sum_out
) -> tuple[Float[Array, "rows components"], Float[Array, "variables #contexts states rows _"]]:
    """Eliminate the variables from the leaves to the roots.

    Returns:
        The log-probability of the evidence, and in schedule order each variable's belief: the
        log-probability of the evidence at and below it, given its context and state.
    """
    _, contexts, states, components = tables.shape
    slots = graph.schedule[:, 1].max() + 1
    # In a tree, what lies below a variable is independent of its parent.
    reach = contexts if graph.width > 1 else 1
    inbox = jnp.zeros((slots, reach, states, evidence.shape[2], components), tables.dtype)

    @jax.checkpoint
    def step(inbox: Array, inputs: tuple[Array, ...]) -> tuple[Array, Belief]:
        (slot, anchor_slot, unread, joins), table, observation, projection = inputs
        belief = jnp.where(unread, inbox[slot], 0) + observation
        message = eliminate(table, belief)
        if graph.width > 1:
            message = message.at[projection].get(mode="promise_in_bounds")
        return inbox.at[anchor_slot].set(jnp.where(joins, inbox[anchor_slot], 0) + message), belief

    order = graph.schedule[:, 0]
    inputs = (_mail(graph), tables[order], evidence[order], graph.projections(states)[order])
    inbox, beliefs = jax.lax.scan(step, inbox, inputs)
    return inbox[0, 0, 0], beliefs


def marginals(
    graph: Graph, tables: Tables, evidence: Evidence, weights: Float[Array, "rows components"]
) -> Evidence:
    """Weighted posteriors of all variables: the derivative of the upward pass in the evidence."""
    return jax.grad(lambda e: (weights * upward(graph, tables, e)[0]).sum())(evidence)


def choose_states(
    graph: Graph,
    table: Float[Array, "variables contexts states"],
    evidence: Float[Array, "variables states"],
    key: PRNGKeyArray | None,
) -> Int[Array, " variables"]:
    """Draw all states given the evidence, or with no key find their joint mode by max-product."""
    variables, _, states = table.shape
    noise = jnp.zeros_like(evidence) if key is None else jax.random.gumbel(key, evidence.shape)
    if graph.width == 0:
        return jnp.argmax(table[:, 0] + evidence + noise, axis=1)

    eliminate = max_out if key is None else sum_out
    _, beliefs = upward(graph, table[..., None], evidence[..., None, None], eliminate)
    order = graph.schedule[:, 0]
    scores = table[order] + beliefs[..., 0, 0] + noise[:, None]

    def step(chosen: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
        variable, parents, score = inputs
        context = (chosen[parents] * states ** np.arange(graph.width)).sum()
        return chosen.at[variable].set(jnp.argmax(score[context]).astype(chosen.dtype)), None

    inputs = (order, graph.padded_parents[order], scores)
    chosen, _ = jax.lax.scan(step, jnp.zeros(variables + 1, jnp.int32), inputs, reverse=True)
    return chosen[:variables]


def _mail(graph: Graph) -> tuple[np.ndarray, ...]:
    """Per step: its slot, its anchor's, and whether each holds live messages or leftovers."""
    live: set[int] = set()
    flags = []
    for _, slot, anchor_slot in graph.schedule.tolist():
        unread = slot in live
        live.discard(slot)
        flags.append((unread, anchor_slot in live))
        live.add(anchor_slot)
    return (*graph.schedule[:, 1:].T, *np.array(flags).T)
