"""Gaps that touch each other: messages, one cell at a time, for all components at once.

A message is a product against the table that the components share. Beliefs add up in log space, so
no number of children makes them underflow.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import fori_loop
from jaxtyping import Array, Bool, Float, Int

from cmjax.core import cpu
from cmjax.core.fields.field import Blocks, Field, Tiles
from cmjax.core.loops import Index, add, pack, put, take, with_gradient
from cmjax.core.numerics import EXACT

Scores = Float[Array, "rows components"]
Tile = Float[Array, "tile components"]
Product = Callable[[Tile, Float[Array, "tile tile"], Tile], Tile]


class Work(NamedTuple):
    """What an upward pass writes. It is reused from row to row."""

    beliefs: Tiles  # In log space, of each gap's state given all that lies below it.
    scaled: Tiles  # Their exponentials, with a peak of one.
    messages: Float[Array, "links tile components"]

    @classmethod
    def starting_at(cls, field: Field, beliefs: Tiles) -> "Work":
        messages = jnp.zeros((len(field.receivers), *beliefs.shape[1:]), beliefs.dtype)
        return cls(beliefs, jnp.zeros_like(beliefs), messages)


class _Plan(NamedTuple):
    cells: Int[Array, "rows variables"]  # Each row's gaps, leaves first.
    counts: Int[Array, " rows"]
    sends: Bool[Array, "rows variables"]  # Whether a variable's parent is a gap too.


class _Factors(NamedTuple):
    nodes: Tiles
    tables: Blocks
    evidence: Float[Array, "rows*tiles tile"]


def sum_out(
    field: Field,
    tiles: Tiles,
    tables: Blocks,
    evidence: Float[Array, "tiles rows tile"],
    gaps: Bool[Array, "rows variables"],
    sends: Bool[Array, "rows variables"],
) -> Scores:
    places, counts = pack(gaps[:, field.leaves_first])
    plan = _Plan(jnp.take(field.leaves_first, places, mode="clip"), counts, sends)
    factors = _Factors(tiles, tables, evidence.swapaxes(0, 1).reshape(-1, field.tile))
    return with_gradient(partial(_scores, field), partial(_gradient, field))(plan, factors)


def sum_product(total: Tile, table: Float[Array, "tile tile"], belief: Tile) -> Tile:
    return total + jnp.matmul(table, belief, precision=EXACT)


def send(
    field: Field, tables: Blocks, work: Work, variable: Index, sends: Array, product: Product
) -> tuple[Work, Float[Array, " components"]]:
    """Scale a variable's belief and, if it `sends`, tell its parent. Also gives the log-scale."""
    tile = work.beliefs[0]

    def higher(t: Index, peak: Array) -> Array:
        return jnp.maximum(peak, cpu.maximum(take(work.beliefs, t), axis=0))

    def scale(t: Index, scaled: Tiles) -> Tiles:
        return put(scaled, t, jnp.exp(take(work.beliefs, t) - peak[None]))

    def of_link(link: Index, carry: tuple[Tiles, Array]) -> tuple[Tiles, Array]:
        def of_tile(t: Index, total: Tile) -> Tile:
            return product(total, take(tables, field.block(variable, link, t)), take(scaled, t))

        # The floor keeps an impossible state's logarithm and gradient finite.
        floor = jnp.full_like(tile, jnp.finfo(tile.dtype).tiny ** 0.8)
        message = field.over_tiles(variable, of_tile, floor)
        beliefs = add(carry[0], take(field.receivers, link), jnp.log(message))
        return beliefs, put(carry[1], link, message)

    peak = field.over_tiles(variable, higher, jnp.full_like(tile[0], -jnp.inf))
    scaled = field.over_tiles(variable, scale, work.scaled)
    beliefs, messages = field.over_links(variable, sends, of_link, (work.beliefs, work.messages))
    return Work(beliefs, scaled, messages), peak


def _upward(
    field: Field, plan: _Plan, factors: _Factors, work: Work, row: Index
) -> tuple[Work, Float[Array, " components"]]:
    def begin(cell: Index, beliefs: Tiles) -> Tiles:
        def of_tile(t: Index, beliefs: Tiles) -> Tiles:
            evidence = take(factors.evidence, row * len(beliefs) + t)
            return put(beliefs, t, take(factors.nodes, t) + evidence[:, None])

        return field.over_tiles(plan.cells[row, cell], of_tile, beliefs)

    def eliminate(cell: Index, carry: tuple[Work, Array]) -> tuple[Work, Array]:
        variable = plan.cells[row, cell]
        sends = plan.sends[row, variable]
        work, peak = send(field, factors.tables, carry[0], variable, sends, sum_product)
        mass = _mass(field, work.scaled, variable)
        return work, carry[1] + peak + jnp.where(sends, 0, jnp.log(mass))

    count = take(plan.counts, row)
    work = work._replace(beliefs=fori_loop(0, count, begin, work.beliefs))
    return fori_loop(0, count, eliminate, (work, jnp.zeros_like(factors.nodes[0, 0])))


def _mass(field: Field, scaled: Tiles, variable: Index) -> Float[Array, " components"]:
    def of_tile(t: Index, mass: Array) -> Array:
        return mass + cpu.total(take(scaled, t), axis=0)

    return field.over_tiles(variable, of_tile, jnp.zeros_like(scaled[0, 0]))


def _scores(field: Field, plan: _Plan, factors: _Factors) -> Scores:
    def of_row(row: Index, carry: tuple[Work, Scores]) -> tuple[Work, Scores]:
        work, score = _upward(field, plan, factors, carry[0], row)
        return work, put(carry[1], row, score)

    scores = jnp.zeros((len(plan.counts), factors.nodes.shape[2]), factors.nodes.dtype)
    work = Work.starting_at(field, jnp.zeros_like(factors.nodes))
    return fori_loop(0, len(scores), of_row, (work, scores))[1]


def _gradient(
    field: Field, plan: _Plan, factors: _Factors, weights: Scores, sums: _Factors
) -> _Factors:
    """Repeat each row's upward pass, and hand weighted posteriors down in place of its beliefs."""
    transposed = factors.tables.swapaxes(1, 2)

    def of_row(row: Index, carry: tuple[Work, _Factors]) -> tuple[Work, _Factors]:
        work, count = _upward(field, plan, factors, carry[0], row)[0], take(plan.counts, row)

        def of_cell(step: Index, carry: tuple[Tiles, _Factors]) -> tuple[Tiles, _Factors]:
            variable = plan.cells[row, count - 1 - step]
            sends = plan.sends[row, variable]
            share = jnp.where(sends, 0, take(weights, row) / _mass(field, work.scaled, variable))

            def of_tile(t: Index, carry: tuple[Tiles, _Factors]) -> tuple[Tiles, _Factors]:
                (posteriors, sums), scaled = carry, take(work.scaled, t)

                def of_link(link: Index, carry: tuple[Tile, Blocks]) -> tuple[Tile, Blocks]:
                    block = field.block(variable, link, t)
                    above = take(posteriors, take(field.receivers, link))
                    ratio = above / take(work.messages, link)
                    of_table = jnp.matmul(ratio, scaled.T, precision=EXACT)
                    total = sum_product(carry[0], take(transposed, block), ratio)
                    return total, add(carry[1], block, of_table)

                start = jnp.broadcast_to(share, scaled.shape), sums.tables
                total, of_tables = field.over_links(variable, sends, of_link, start)
                posterior = scaled * total
                of_evidence = add(sums.evidence, row * len(posteriors) + t, posterior.sum(1))
                sums = _Factors(add(sums.nodes, t, posterior), of_tables, of_evidence)
                return put(posteriors, t, posterior), sums

            return field.over_tiles(variable, of_tile, carry)

        posteriors, sums = fori_loop(0, count, of_cell, (work.beliefs, carry[1]))
        return work._replace(beliefs=posteriors), sums

    work = Work.starting_at(field, jnp.zeros_like(factors.nodes))
    return fori_loop(0, len(weights), of_row, (work, sums))[1]
