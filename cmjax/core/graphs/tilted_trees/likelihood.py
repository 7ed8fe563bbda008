"""Likelihoods and posteriors of rows with gaps.

Observed cells are look-ups, and what they say of their missing neighbors is the same for all
components. Only the gaps are left to sum out, each either alone or in a cluster.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cmjax.core.graphs.tilted_trees import connected_gaps, isolated_gaps
from cmjax.core.graphs.tilted_trees.forest import (
    Allowed,
    Blocks,
    Edges,
    Field,
    Nodes,
    States,
    Tiles,
)
from cmjax.core.tools.lookups import sum_entries
from cmjax.core.tools.numerics import LOG_ZERO

Pairs = Float[Array, "components rows"]
Evidence = Float[Array, "tiles rows tile"]


def log_observed(
    field: Field, nodes: Nodes, edges: Edges, states: States, own: Float[Array, " rows"]
) -> Pairs:
    """`log p(x | z)` for rows without gaps, plus a term of each row's `own`."""

    def add(total: Array, entries: Array) -> tuple[Array, None]:
        return total + nodes.at[entries].get(mode="clip"), None

    common = (own + _observed_edges(field, edges, states))[:, None].repeat(nodes.shape[1], 1)
    return jax.lax.scan(add, common, (states + field.starts[None, :-1]).T, unroll=4)[0].T


@jax.jit(static_argnums=0)
def log_evidence(
    field: Field, nodes: Nodes, edges: Edges, states: States, log_allowed: Allowed = None
) -> Pairs:
    """`log p(x | z)` with gaps summed out, after adding `log_allowed` to their states."""
    tiles, common = field.cut(nodes), _observed_edges(field, edges, states)
    within = states[:, field.tiles.owners] - field.tile * field.tiles.places[None]
    seen = sum_entries(jnp.where(within < field.tile, within, -1), lambda tile: tile, tiles)
    tables, evidence = _condition(field, edges, states, log_allowed)
    return common[None] + seen + _sum_out(field, tiles, tables, evidence, states)


@jax.jit(static_argnums=0)
def marginals(
    field: Field,
    nodes: Nodes,
    edges: Edges,
    states: States,
    weights: Pairs,
    log_allowed: Allowed = None,
) -> Float[Array, "rows states"]:
    """`sum_z weights[z] p(x_v | x, z)`: the derivative of the likelihood in the evidence."""
    tiles, (tables, evidence) = field.cut(nodes), _condition(field, edges, states, log_allowed)
    _, pull_back = jax.vjp(lambda e: _sum_out(field, tiles, tables, e, states), evidence)
    of_gaps = field.join(pull_back(weights)[0].swapaxes(1, 2)).T
    seen = states[:, field.states.owners] == field.states.places[None]
    return of_gaps + seen * weights.sum(0)[:, None]


def _observed_edges(field: Field, edges: Edges, states: States) -> Float[Array, " rows"]:
    above = field.of_parents(states)
    entries = field.edge_starts[None, :-1] + above * field.states.counts[None] + states
    return jnp.where((states < 0) | (above < 0), 0, edges[entries]).sum(1)


def _condition(
    field: Field, edges: Edges, states: States, log_allowed: Allowed
) -> tuple[Blocks, Evidence]:
    """The tables for messages between gaps, and all else that each row says of its gaps."""
    blocks = field.cut_edges(edges)
    tables, log_scales = field.exponentiate(blocks)

    owners, above = field.tiles.owners, field.of_parents(states).T[field.tiles.owners]
    link, row = jnp.divmod(above.clip(0), field.tile)
    first = field.blocks.starts[owners] + field.tiles.places
    from_parent = blocks[first[:, None] + link * field.tiles.counts[owners, None], row]
    evidence = jnp.where(above[..., None] < 0, 0, from_parent)

    below = states.T[field.links.owners]
    tile, column = jnp.divmod(below.clip(0), field.tile)
    from_child = blocks.swapaxes(1, 2)[field.first_blocks[:, None] + tile, column]
    evidence += field.deliver(jnp.where(below[..., None] < 0, log_scales[:, None], from_child))
    if log_allowed is not None:
        evidence += field.cut(jnp.maximum(log_allowed, LOG_ZERO)[:, None]).swapaxes(1, 2)
    return tables, evidence


def _sum_out(
    field: Field, tiles: Tiles, tables: Blocks, evidence: Evidence, states: States
) -> Pairs:
    if not len(states):  # Even a loop without steps is traced, and would index a row.
        return jnp.zeros((tiles.shape[2], 0), tiles.dtype)
    gaps = states < 0
    sends = gaps & (field.of_parents(states) < 0)
    of_singles, done = isolated_gaps.sum_out(field, tiles, evidence, gaps & ~_ends(field, sends))
    return (
        of_singles + connected_gaps.sum_out(field, tiles, tables, evidence, gaps & ~done, sends)
    ).T


def _ends(field: Field, sends: Bool[Array, "rows variables"]) -> Bool[Array, "rows variables"]:
    """The cells that send or receive a message."""
    return sends.at[:, np.array(field.parents).clip(0)].max(sends)
