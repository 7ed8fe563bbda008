"""Gaps whose neighbors are all observed: one matrix product for many rows of a variable."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from cmjax.core.graphs.tilted_trees.forest import Forest, RowScores, Tiles
from cmjax.core.tools import cpu, meshes
from cmjax.core.tools.loops import Index, add, pack, take, with_gradient
from cmjax.core.tools.numerics import EXACT

T = TypeVar("T")
Chunk = Int[Array, " chunk"]  # Rows, padded with one past the last.


_LEAST_LOG_SUM = -60.0  # Terms that underflow, at exp(-87), are far below its resolution.


class _Plan(NamedTuple):
    rows: Int[Array, "variables chunks chunk"]
    used: Int[Array, " variables*chunks"]  # The chunks that hold a row come first.
    steps: Int[Array, ""]


class _Factors(NamedTuple):
    nodes: Tiles
    evidence: Float[Array, "tiles rows tile"]


def sum_out(
    forest: Forest,
    tiles: Tiles,
    evidence: Float[Array, "tiles rows tile"],
    alone: Bool[Array, "rows variables"],
) -> tuple[RowScores, Bool[Array, "rows variables"]]:
    """Sum out the gaps that are alone, and say which were.

    A gap is left over if its row and some component disagree so much that their product might
    underflow, as they can at a variable with many children.
    """

    def peak(values: Float[Array, "tiles rows tile"]) -> Float[Array, "variables rows"]:
        of_tiles = stop_gradient(values).max(2)
        return jax.ops.segment_max(of_tiles, forest.tiles.owners, len(forest.sizes))

    best = stop_gradient(tiles).max(2, keepdims=True)
    tiles, evidence = tiles - best, evidence + best.swapaxes(1, 2)
    log_scales = peak(evidence)
    done = alone.T & (peak(evidence + tiles.min(2)[:, None]) - log_scales > _LEAST_LOG_SUM)
    factors = _Factors(jnp.exp(tiles), jnp.exp(evidence - log_scales[forest.tiles.owners, :, None]))

    size = max(min(cpu.caps().rows_with_a_gap, len(alone)), 1)
    rows = pack(jnp.pad(done, ((0, 0), (0, -len(alone) % size))))[0].reshape(len(done), -1, size)
    (used,), (steps,) = pack(rows[..., 0].reshape(1, -1) < len(alone))
    plan = _Plan(rows, used, steps)
    scores = with_gradient(partial(_scores, forest), partial(_gradient, forest))(plan, factors)
    return scores + jnp.where(done, log_scales, 0).sum(0)[:, None], done.T


def _scores(forest: Forest, plan: _Plan, factors: _Factors) -> RowScores:
    def step(variable: Index, rows: Chunk, scores: RowScores) -> RowScores:
        return scores.at[rows].add(jnp.log(_sums(forest, factors, variable, rows)), mode="drop")

    shape = factors.evidence.shape[1], factors.nodes.shape[2]
    return _over_chunks(plan, step, jnp.zeros(shape, factors.nodes.dtype))


def _gradient(
    forest: Forest, plan: _Plan, factors: _Factors, weights: RowScores, sums: _Factors
) -> _Factors:
    def step(variable: Index, rows: Chunk, sums: _Factors) -> _Factors:
        real = rows[:, None] < len(weights)
        total = jnp.where(real, _sums(forest, factors, variable, rows), 1)
        ratio = jnp.where(real, weights[rows], 0) / total

        def of_tile(tile: Index, sums: _Factors) -> _Factors:
            of_nodes = jnp.matmul(_evidence(factors, tile, rows).T, ratio, precision=EXACT)
            of_rows = jnp.matmul(ratio, take(factors.nodes, tile).T, precision=EXACT)
            if sums.evidence is not None:
                sums = sums._replace(
                    evidence=sums.evidence.at[tile, rows].add(of_rows, mode="drop")
                )
            return sums._replace(nodes=add(sums.nodes, tile, of_nodes))

        return forest.over_tiles(variable, of_tile, sums)

    return _over_chunks(plan, step, sums)


def _sums(
    forest: Forest, factors: _Factors, variable: Index, rows: Chunk
) -> Float[Array, "chunk components"]:
    def of_tile(tile: Index, total: Array) -> Array:
        evidence = _evidence(factors, tile, rows)
        return total + jnp.matmul(evidence, take(factors.nodes, tile), precision=EXACT)

    start = jnp.zeros((len(rows), factors.nodes.shape[2]), factors.nodes.dtype)
    return forest.over_tiles(variable, of_tile, start)


def _evidence(factors: _Factors, tile: Index, rows: Chunk) -> Float[Array, "chunk tile"]:
    return factors.evidence.at[tile, rows].get(mode="clip")


def _over_chunks(plan: _Plan, step: Callable[[Index, Chunk, T], T], start: T) -> T:
    def of_chunk(index: Index, carry: T) -> T:
        place = take(plan.used, index)
        rows = take(plan.rows.reshape(-1, plan.rows.shape[2]), place)
        return step(place // plan.rows.shape[1], rows, carry)

    return meshes.fori_loop(0, plan.steps, of_chunk, start)
