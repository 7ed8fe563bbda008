"""Drawing rows, and completing them."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from cmjax.checks import require_integer
from cmjax.core.blend import AnyStructure
from cmjax.core.circuit import (
    Circuit,
    Components,
    fold_components,
    members_of,
    query,
    refuse_frames,
    refuse_uncompiled,
    require_whole,
)
from cmjax.core.integration.rules import Latents
from cmjax.core.model import Model, Turns, decode, draw_latents, under_own_structures
from cmjax.core.parts.base import Rows, Theta, Where
from cmjax.core.queries.conditions import (
    Observations,
    WhereLike,
    can_hold,
    checked,
    is_restricted,
    restricted,
)
from cmjax.core.queries.likelihood import log_joint, mixture_scores
from cmjax.core.queries.shapes import as_rows, block_shape
from cmjax.core.structure import AllShared, Structure
from cmjax.core.tools import compiler, cpu, meshes
from cmjax.core.tools.blocks import budget, map_rows
from cmjax.core.tools.support import nan_unless
from cmjax.errors import CmjaxError

Draws = tuple[Int[Array, " rows"], Float[Array, " rows"]]  # Choices, and the log of their total.

_GROUP = 32  # Near the root of a block's size, which keeps both running sums short.


def sample(
    model: Circuit | Model,
    key: PRNGKeyArray,
    rows: int,
    *,
    means: bool = False,
    given: Float[ArrayLike, " variables"] | None = None,
    where: WhereLike = None,
    tails: bool = False,
) -> Float[Array, "rows variables"]:
    """Draw an array of shape `(rows, variables)`. A rare condition costs what a common one does.

    Args:
        model: A circuit, or a continuous model, which decodes a fresh latent for each row.
        key: The random key.
        rows: How many to draw. It is static under `jit`.
        means: Give the mean of each chosen component, without the noise of its leaves.
        given: `(variables,)`: values that all rows have, and NaN elsewhere. It needs a circuit.
        where: Intervals that variables lie in, as for `log_likelihood`. It needs a circuit.
        tails: Let binned numbers leave the training range. By default the rows are conditioned on
            staying in it, in every column for which `where` allows that.
    """
    if not isinstance(model, Circuit | Model):
        refuse_uncompiled("sample", model)
    require_integer("rows", rows, 0)
    refuse_frames("sample", [given])
    if isinstance(model, Model):
        if given is not None or where:
            refuse_uncompiled("A sample under conditions", model)
        return _sample_model(model, key, rows, means, tails)
    require_whole(model)
    if given is not None and np.shape(given) != (model.structure.variables,):
        raise CmjaxError(
            f"`given` must be one row of the shape ({model.structure.variables},), not "
            f"{np.shape(given)}. For many different rows, use sample_conditional."
        )
    row = np.full(model.structure.variables, np.nan) if given is None else given
    intervals = checked(model, row, where)
    return _sample(model, key, jnp.asarray(row), intervals, rows, means, tails, given is None)


@partial(compiler.jit, static_argnames=("rows", "means", "tails", "blank"))
def _sample(
    circuit: Circuit,
    key: PRNGKeyArray,
    given: Float[Array, " variables"],
    where: Where,
    rows: int,
    means: bool,
    tails: bool,
    blank: bool,
) -> Rows:
    possible, circuit = can_hold(circuit, given, where), restricted(circuit, where, tails)
    choice_key, fill_key = jax.random.split(key)
    x, log_weights = as_rows(circuit.structure, given), circuit.log_weights
    if is_restricted(circuit) or not blank:
        log_weights = log_joint(circuit, x, complete=False)[:, 0]
    chosen = jax.random.choice(
        choice_key, circuit.components, (rows,), p=jax.nn.softmax(log_weights)
    )
    complete = _component_means if means else Structure.fill
    return nan_unless(possible, fill_from(circuit, chosen, x.repeat(rows, 0), fill_key, complete))


@partial(jax.jit, static_argnames=("rows", "means", "tails"))
def _sample_model(model: Model, key: PRNGKeyArray, rows: int, means: bool, tails: bool) -> Rows:
    (choice_key, fill_key), model = jax.random.split(key), restricted(model, {}, tails)
    complete = _component_means if means else Structure.fill

    def of_block(z: Latents, turns: Turns, keys: PRNGKeyArray) -> Rows:
        # The barrier keeps XLA from working through a constant while it compiles.
        blank = jax.lax.optimization_barrier(jnp.full((len(z), model.structure.variables), jnp.nan))
        theta = decode(model, z)
        return under_own_structures(
            model, turns, lambda structure, shared: complete(structure, theta, shared, blank, keys)
        )

    (z, turns), keys = draw_latents(model, choice_key, rows), jax.random.split(fill_key, rows)
    return map_rows(of_block, _rows_per_fill(model.structure), z, turns, keys)


@query
def sample_conditional(
    circuit: Circuit,
    x: Observations,
    key: PRNGKeyArray,
    *,
    where: WhereLike = None,
    tails: bool = False,
) -> Float[Array, "*rows variables"]:
    """Fill the NaNs of `x`, of shape `(..., variables)`, with one exact joint draw per row.

    `where` and `tails` are as for `sample`.
    """
    return _complete(circuit, jnp.asarray(x), key, checked(circuit, x, where), tails)


@query
def most_probable(
    circuit: Circuit, x: Observations, *, candidates: int = 16
) -> Float[Array, "*rows variables"]:
    """Fill the NaNs of `x`, of shape `(..., variables)`, with their likeliest values.

    It takes the exact modes of so many components, the row's likeliest among them, and keeps the
    one that the whole mixture scores best. So it is approximate, and more candidates miss less.
    """
    require_integer("candidates", candidates)
    checked(circuit, x, None)
    return _most_probable(circuit, jnp.asarray(x), min(candidates, circuit.components))


@partial(compiler.jit, static_argnames="candidates")
def _most_probable(circuit: Circuit, x: Observations, candidates: int) -> Array:
    def choose(rows: Rows) -> Int[Array, "rows candidates"]:
        scores = log_joint(circuit, rows, complete=False).T
        if candidates == circuit.components:
            return jnp.argsort(-scores, axis=1)
        # The best few are often near copies with one mode, so the others spread over the posterior.
        levels = (np.arange(candidates - 1) + 0.5) / max(candidates - 1, 1)
        below = jax.nn.softmax(scores, axis=1).cumsum(1)
        spread = jax.vmap(jnp.searchsorted, (0, None))(below, levels)
        return jnp.hstack([scores.argmax(1)[:, None], spread.clip(max=circuit.components - 1)])

    def challenge(best: tuple[Rows, Array], chosen: Array) -> tuple[tuple[Rows, Array], None]:
        modes = fill_from(circuit, chosen, rows, None)
        scores = mixture_scores(circuit, modes, True) if candidates > 1 else jnp.zeros(len(rows))
        wins = scores > best[1]
        return (jnp.where(wins[:, None], modes, best[0]), jnp.where(wins, scores, best[1])), None

    rows = as_rows(circuit.structure, x)
    if not len(rows):
        return rows.reshape(np.shape(x))
    size, _ = block_shape(circuit.structure, circuit.components, complete=False)
    start = rows, jnp.full(len(rows), -jnp.inf, rows.dtype)
    (filled, _), _ = meshes.scan(challenge, start, map_rows(choose, size, rows).T)
    return nan_unless(can_hold(circuit, x, {}), filled.reshape(np.shape(x)))


@partial(compiler.jit, static_argnames="tails")
def _complete(
    circuit: Circuit, x: Observations, key: PRNGKeyArray, where: Where, tails: bool
) -> Array:
    possible, circuit = can_hold(circuit, x, where), restricted(circuit, where, tails)
    rows = as_rows(circuit.structure, x)
    if not len(rows):
        return rows.reshape(np.shape(x))

    def choose(rows: Rows, keys: PRNGKeyArray) -> Int[Array, " rows"]:
        return draw_components(circuit, rows, keys[0], complete=False)[0][:, 0]

    choice_key, key = jax.random.split(key)
    size, _ = block_shape(circuit.structure, circuit.components, complete=False)
    chosen = map_rows(choose, size, rows, jax.random.split(choice_key, len(rows)))
    return nan_unless(possible, fill_from(circuit, chosen, rows, key).reshape(np.shape(x)))


def draw_components(
    circuit: Circuit, x: Rows, key: PRNGKeyArray, complete: bool, draws: int = 1
) -> tuple[Int[Array, "rows draws"], Float[Array, " rows"]]:
    """Components for each row from its posterior, and the row's log-likelihood."""

    def challenge(so_far: Draws, block: Components) -> Draws:
        scores = block.structure.log_likelihoods(block.theta, block.shared, x, complete)
        scores = scores.T + block.log_weights[None]
        index, own = jax.vmap(draw_columns, (None, 0), (0, None))(scores, within)
        total = jnp.logaddexp(so_far[1], own)
        chance = jax.random.uniform(jax.random.fold_in(between, block.first), index.shape, x.dtype)
        wins = chance < jnp.exp(own - total)[None]
        return jnp.where(wins, block.first + index, so_far[0]).astype(jnp.int32), total

    key, between = jax.random.split(key)
    # All blocks can use the same numbers, since only the winner's draw counts.
    within = jax.random.uniform(key, (draws, 2, len(x)), x.dtype)
    _, size = block_shape(circuit.structure, circuit.components, complete)
    start = jnp.zeros((draws, len(x)), jnp.int32), jnp.full(len(x), -jnp.inf, x.dtype)
    chosen, scores = fold_components(circuit, size, challenge, start)
    return chosen.T, scores


def draw_columns(scores: Float[Array, "rows columns"], uniforms: Float[Array, "_ rows"]) -> Draws:
    """It draws a group of columns and then one of its members, since running sums are slow."""

    def draw(weights: Float[Array, "rows choices"], uniform: Array) -> Int[Array, " rows"]:
        sums = cpu.running_sums(weights)
        return ((sums > uniform[:, None] * sums[:, -1:]) & (weights > 0)).argmax(1)

    (rows, columns), peak = scores.shape, scores.max(1)
    size = math.gcd(columns, _GROUP)
    groups = jnp.exp(scores - peak[:, None]).reshape(rows, columns // size, size)
    group = draw(masses := groups.sum(2), uniforms[0])
    member = draw(groups[np.arange(rows), group], uniforms[1])
    return group * size + member, peak + jnp.log(masses.sum(1))


def fill_from(
    circuit: Circuit,
    chosen: Int[Array, " rows"],
    x: Rows,
    key: PRNGKeyArray | None,
    complete: Callable[..., Rows] = Structure.fill,
) -> Rows:
    """Complete each row from its chosen component, whichever structure that has."""

    def of_block(chosen: Array, x: Rows, keys: PRNGKeyArray | None = None) -> Rows:
        found = x
        for member in members_of(circuit):
            theta = jnp.take(member.theta, (chosen - member.first).clip(0), axis=0, mode="clip")
            own = complete(member.structure, theta, member.shared, x, keys)
            found = jnp.where((chosen >= member.first)[:, None], own, found)
        return jnp.where(jnp.isnan(x), found, x)

    if not len(x):
        return x
    keys = [] if key is None else [jax.random.split(key, len(x))]
    return map_rows(of_block, _rows_per_fill(circuit.structure), chosen, x, *keys)


def _component_means(
    structure: Structure, theta: Theta, shared: AllShared, x: Rows, _: PRNGKeyArray | None
) -> Rows:
    def mean(theta: Float[Array, " outputs"], row: Float[Array, " variables"]) -> Array:
        return structure.posterior(theta[None], shared, row[None], jnp.ones((1, 1))).mean[0]

    return jax.vmap(mean)(theta, x)


def _rows_per_fill(structure: AnyStructure) -> int:
    return max(
        1, min(cpu.caps().rows_to_fill, budget() // sum(structure.footprint(complete=False)))
    )
