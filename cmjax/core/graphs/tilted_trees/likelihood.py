"""Likelihoods and posteriors of rows with gaps.

Observed cells are look-ups, and what they say of their missing neighbors is the same for all
components. Only the gaps are left to sum out, each alone or with those it touches.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from cmjax.core.graphs.tilted_trees import connected_gaps, isolated_gaps
from cmjax.core.graphs.tilted_trees.forest import (
    Allowed,
    Blocks,
    Edges,
    Forest,
    Nodes,
    States,
    Tiles,
)
from cmjax.core.tools import cpu, meshes
from cmjax.core.tools.numerics import LOG_ZERO

Pairs = Float[Array, "components rows"]
TiledEvidence = Float[Array, "tiles rows tile"]


def log_observed(
    forest: Forest, nodes: Nodes, edges: Edges, states: States, own: Float[ArrayLike, "#rows"] = 0
) -> Pairs:
    """The terms that touch no gap, plus each row's `own`. Without gaps, that is `log p(x | z)`."""

    def add(total: Array, entries: Int[Array, "variables rows"]) -> Array:
        def looked_up() -> Array:
            return sum((nodes.at[each].get(mode="clip") for each in entries), total)

        return cpu.unfused(looked_up, states.sum())

    entries = jnp.where(states < 0, len(nodes), states + forest.starts[None, :-1]).T
    nodes = jnp.pad(nodes, ((0, 1), (0, 0)))  # A gap looks up zeros.
    first, rest = jnp.split(entries, [1 + (len(entries) - 1) % cpu.LOOKUPS_AT_ONCE])
    total = add((_observed_edges(forest, edges, states) + own)[:, None], first)
    if len(rest):
        blocks = rest.reshape(len(rest) // cpu.LOOKUPS_AT_ONCE, cpu.LOOKUPS_AT_ONCE, len(states))
        total, _ = meshes.scan(lambda total, block: (add(total, block), None), total, blocks)
    return total.T


@jax.jit(static_argnums=0)
def log_evidence(
    forest: Forest, nodes: Nodes, edges: Edges, states: States, log_allowed: Allowed = None
) -> Pairs:
    """`log p(x | z)` with gaps summed out, after adding `log_allowed` to their states."""
    tables, evidence = _condition(forest, edges, states, log_allowed)
    of_gaps = _sum_out(forest, forest.cut(nodes), tables, evidence, states)
    return log_observed(forest, nodes, edges, states) + of_gaps


@jax.jit(static_argnums=0)
def marginals(
    forest: Forest,
    nodes: Nodes,
    edges: Edges,
    states: States,
    weights: Pairs,
    log_allowed: Allowed = None,
) -> Float[Array, "rows states"]:
    """`sum_z weights[z] p(x_v | x, z)`: the derivative of the likelihood in the evidence."""
    tiles, (tables, evidence) = forest.cut(nodes), _condition(forest, edges, states, log_allowed)
    _, pull_back = jax.vjp(lambda e: _sum_out(forest, tiles, tables, e, states), evidence)
    of_gaps = forest.join(pull_back(weights)[0].swapaxes(1, 2)).T
    seen = states[:, forest.states.owners] == forest.states.places[None]
    return of_gaps + seen * weights.sum(0)[:, None]


def _observed_edges(forest: Forest, edges: Edges, states: States) -> Float[Array, " rows"]:
    above = forest.of_parents(states)
    entries = forest.edge_starts[None, :-1] + above * forest.states.counts[None] + states
    return jnp.where((states < 0) | (above < 0), 0, edges[entries]).sum(1)


def _condition(
    forest: Forest, edges: Edges, states: States, log_allowed: Allowed
) -> tuple[Blocks, TiledEvidence]:
    """The tables for messages between gaps, and all else that each row says of its gaps."""
    blocks = forest.cut_edges(edges)
    tables, log_scales = forest.exponentiate(blocks)

    owners, above = forest.tiles.owners, forest.of_parents(states).T[forest.tiles.owners]
    link, row = jnp.divmod(above.clip(0), forest.tile)
    first = forest.blocks.starts[owners] + forest.tiles.places
    from_parent = blocks[first[:, None] + link * forest.tiles.counts[owners, None], row]
    evidence = jnp.where(above[..., None] < 0, 0, from_parent)

    below = states.T[forest.links.owners]
    tile, column = jnp.divmod(below.clip(0), forest.tile)
    from_child = blocks.swapaxes(1, 2)[forest.first_blocks[:, None] + tile, column]
    evidence += forest.deliver(jnp.where(below[..., None] < 0, log_scales[:, None], from_child))
    if log_allowed is not None:
        evidence += forest.cut(jnp.maximum(log_allowed, LOG_ZERO)[:, None]).swapaxes(1, 2)
    return tables, evidence


def _sum_out(
    forest: Forest, tiles: Tiles, tables: Blocks, evidence: TiledEvidence, states: States
) -> Pairs:
    if not len(states):  # Even a loop without steps is traced, and would index a row.
        return jnp.zeros((tiles.shape[2], 0), tiles.dtype)
    gaps = states < 0
    sends = gaps & (forest.of_parents(states) < 0)
    if len(states) == 1:  # No other row could share a product, so the program can do without.
        return connected_gaps.sum_out(forest, tiles, tables, evidence, gaps, sends).T
    of_isolated, done = isolated_gaps.sum_out(forest, tiles, evidence, gaps & ~_ends(forest, sends))
    return (
        of_isolated + connected_gaps.sum_out(forest, tiles, tables, evidence, gaps & ~done, sends)
    ).T


def _ends(forest: Forest, sends: Bool[Array, "rows variables"]) -> Bool[Array, "rows variables"]:
    """The cells that send or receive a message."""
    return sends.at[:, np.array(forest.parents).clip(0)].max(sends)
