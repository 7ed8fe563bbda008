"""A cheap top-K step: one pool of decoded points serves the rows of many steps.

The paper decodes all its points in every step only to keep a few. Here each point's decoding, and
the normalizing of its tables, is shared by thousands of rows, and a step decodes only the winners.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.blend import AnyStructure, structures_in
from cmjax.core.integration.rules import Latents, Points, Rule, gauss_hermite, trapezoid
from cmjax.core.model import (
    Model,
    by_structure,
    decode,
    grouped_by_structure,
    log_likelihoods,
    moved,
    placed,
)
from cmjax.core.parts.base import Rows, Theta
from cmjax.core.queries.shapes import as_rows, block_shape
from cmjax.core.tools import cpu
from cmjax.core.tools.blocks import budget, map_rows
from cmjax.core.tools.numerics import LOG_ZERO
from cmjax.training.objectives import Integration, top_columns
from cmjax.training.scoring import Data, dequantized
from cmjax.training.step import Scalar, TrainState

_FIRST_POOL = 256
_GRIDS = gauss_hermite, trapezoid  # These have no smaller version.
_MEMORY = 0.5  # The share of a center's weight that outlasts a pool.
_EVEN_SHARE = 0.1  # Of all weight. A center that no row chose may still suit an unseen one.

Served = Int[np.ndarray, " pool_rows"]  # Numbers of rows, in the order of their steps.
Annotated = Float[Array | np.ndarray, "pool_rows annotated_columns"]
Best = tuple[Float[Array, "rows k"], Int[Array, "rows k"]]


@struct.dataclass(kw_only=True)
class Pooled(Integration):
    """`Integration` with `top_k`, for batches to which `annotate` has added each row's points.

    Attributes:
        stale_nats: A row that has lost so many nats since it chose its points gets half its weight,
            and ever less beyond. With a fresh pool it would have chosen others. 0 weighs all alike.
        rows_per_point: A young decoder cannot tell many points apart. So the pool is halved until
            it has at most two points for so many rows trained on.
    """

    stale_nats: float = struct.field(pytree_node=False, default=0.0)
    rows_per_point: int = struct.field(pytree_node=False, default=32)

    def pool_size(self, rows_seen: int) -> int:
        size, wanted = self.points, max(_FIRST_POOL, rows_seen / self.rows_per_point)
        while self.rule not in _GRIDS and size >= 2 * wanted:
            size //= 2
        return size

    def annotate(
        self, model: Model, x: Data, served: Served, seed: int, rows_seen: int
    ) -> Annotated:
        """Draw a pool, and append to each served row its score and its best points.

        Each is appended as the rule gave it, with its weight and its turn. The rows stay on the
        device.
        """
        key = jax.random.fold_in(jax.random.key(seed), rows_seen % 2**32)
        z, pool = _draw_pool(model, key, self.rule, self.pool_size(rows_seen))
        x = dequantized(model.structure, x[served], (seed + rows_seen) % 2**32)
        rows = jax.device_put(x)
        best = best_points(model, pool, rows, self.top_k or 1, self.complete)
        return _with_points(rows, z, pool.log_weights, best)

    def annotated_columns(self, model: Model) -> int:
        return model.structure.variables + 1 + (self.top_k or 1) * (model.latent_dim + 2)

    def with_prior_updated(self, state: TrainState, x: Annotated, rows_seen: int) -> TrainState:
        """Weigh the centers by the annotated rows that chose them, and let idle ones copy others.

        Centers beyond the pool are idle. As copies, they split each one when the pool doubles.
        """
        model = state.params
        if model.centers is None:
            return state
        in_pool = min(self.pool_size(rows_seen), len(model.centers))
        if model.center_logits is not None:
            turns = model.structure.variables + model.latent_dim + 2
            logits = _reweighed(model.center_logits, x, turns, in_pool)
            params, average = (own.replace(center_logits=logits) for own in state[:2])
            state = state._replace(params=params, average=average)
        return state if in_pool == len(model.centers) else _with_idle_copies(state, in_pool)

    def __call__(self, model: Model, key: PRNGKeyArray, batch: Rows) -> tuple[Scalar, Model]:
        x, before, chosen = jnp.split(batch, np.cumsum([model.structure.variables, 1]), axis=1)
        chosen = chosen.reshape(len(x), -1, model.latent_dim + 2)
        turns = chosen[..., -1].astype(jnp.int32)
        own = Points(moved(model, chosen[..., :-2], turns), chosen[..., -2])
        scores, model = self._under_own_points(model, key, x, own, turns, self.complete)
        if self.stale_nats:
            lost = jax.lax.stop_gradient(before[:, 0] - scores).clip(0)
            scores = with_gradient_of(scores / (1 + lost / self.stale_nats), before[:, 0])
        return -scores.mean(), model

    def _decode_own(self, model: Model, z: Latents, key: PRNGKeyArray) -> tuple[Theta, Model]:
        theta, updated = super()._decode_own(model, z, key)
        # As the pool was decoded, or the noise of a batch's own statistics would pass for a loss.
        return decode(model, z) if self.stale_nats else theta, updated


def with_gradient_of(guide: Array, value: Array) -> Array:
    return guide - jax.lax.stop_gradient(guide) + value


@partial(jax.jit, static_argnames=("rule", "size"))
def _draw_pool(model: Model, key: PRNGKeyArray, rule: Rule, size: int) -> tuple[Latents, Points]:
    """The rule's latents, and the same placed. Centers weigh alike, so that none starves."""
    points = rule(key, size, model.latent_dim, model.prior)
    return points.z, placed(model.replace(center_logits=None), points)


@jax.jit
def _with_points(x: Rows, z: Latents, log_weights: Float[Array, " pool"], best: Best) -> Annotated:
    scores, numbers = best
    chosen = jnp.column_stack([z, log_weights, jnp.arange(len(z))])[numbers]
    total = jax.nn.logsumexp(scores, axis=1, keepdims=True)
    return jnp.hstack([x, total, chosen.reshape(len(x), -1)], dtype=jnp.float32)


@partial(jax.jit, static_argnames=("column", "in_pool"))
def _reweighed(logits: Float[Array, " centers"], x: Annotated, column: int, in_pool: int) -> Array:
    """Move the weights of the pool's centers towards their shares of the turns in that column."""
    counts = jnp.bincount(x[:, column].astype(jnp.int32) % in_pool, length=in_pool)
    shares = (1 - _EVEN_SHARE) * counts / len(x) + _EVEN_SHARE / in_pool
    weights = _MEMORY * jax.nn.softmax(logits[:in_pool]) + (1 - _MEMORY) * shares
    return logits.at[:in_pool].set(jnp.log(weights))


def _with_idle_copies(state: TrainState, in_pool: int) -> TrainState:
    """Adam's moments are copied too, or a copy's first steps would be far too long."""
    structures = len(structures_in(state.params.structure))
    # A copy must have the structure of its original.
    originals = np.arange(len(state.params.centers)) % max(in_pool - in_pool % structures, 1)
    fields = {jax.tree_util.GetAttrKey(name) for name in ("centers", "center_logits")}
    return jax.tree.map_with_path(lambda path, a: a[originals] if path[-1] in fields else a, state)


def best_points(model: Model, points: Points, x: Rows, k: int, complete: bool) -> Best:
    """For each row, the `k` greatest `log w p(x | decoder(z))`, and the numbers of their points.

    The local devices split the points, and the first one joins what they found.
    """
    devices, shape = jax.local_devices(), (len(x), min(k, len(points.z)))
    nothing = np.full(shape, LOG_ZERO, np.float32), np.zeros(shape, np.int32)
    # The first device is left unnamed, so that what it returns may go anywhere.
    places = [None, *devices[1:]]
    bests, first = [nothing] * len(places), 0
    copies = [jax.device_put(x, place) for place in places]
    for member, own in by_structure(model, points):
        rows, size = _block_shape(member.structure, -(-len(own.z) // len(places)), complete)
        members = [jax.device_put(member, place) for place in places]
        for turn, start in enumerate(range(0, len(own.z), size)):
            n = turn % len(places)
            block = jax.device_put(_block(own, start, size), places[n])
            bests[n] = _challenge(
                bests[n], members[n], block, first + start, copies[n], rows, complete
            )
        first += len(own.z)
    found = jax.device_put(bests, devices[0]) if len(devices) > 1 else bests
    return _joined(found, grouped_by_structure(model, len(points.z)))


@partial(jax.jit, static_argnames="size")
def _block(points: Points, start: int, size: int) -> Points:
    """Past the last point, it has some that cannot win."""
    places = start + jnp.arange(size)
    log_weights = points.log_weights.at[places].get(mode="fill", fill_value=-np.inf)
    return Points(points.z.at[places].get(mode="fill", fill_value=0), log_weights)


@jax.jit
def _joined(bests: list[Best], numbers: Int[Array, " points"]) -> Best:
    """The best of several, with the `numbers` that stand at their places."""
    scores, places = (jnp.hstack(arrays) for arrays in zip(*bests, strict=True))
    won = top_columns(scores, bests[0][0].shape[1])
    return jnp.take_along_axis(scores, won, 1), numbers[jnp.take_along_axis(places, won, 1)]


def _block_shape(structure: AnyStructure, points: int, complete: bool) -> tuple[int, int]:
    rows, size = block_shape(structure, points, complete)
    if not complete:
        return rows, size
    # Larger blocks than a query's, since each pays again for its rows and its tables.
    size = min(points, 4 * size, cpu.caps().points_in_a_pool)
    fitting = 2 * budget() // (size * structure.footprint(complete).pair)
    return max(1, min(cpu.caps().rows_in_a_pool, fitting)), size


@partial(jax.jit, static_argnames=("rows", "complete"))
def _challenge(
    best: Best, model: Model, block: Points, first: int, x: Rows, rows: int, complete: bool
) -> Best:
    """Let a block of points, numbered from `first`, compete with the best so far."""
    theta = map_rows(partial(decode, model), cpu.caps().points_to_decode, block.z)
    scores, numbers = best
    k = scores.shape[1]

    def score(x: Rows) -> Float[Array, "rows block"]:
        x = as_rows(model.structure, x)
        return log_likelihoods(model, theta, jnp.arange(len(theta)), x, complete).T

    scores = jnp.hstack([scores, map_rows(score, rows, x) + block.log_weights[None]])
    won = top_columns(scores, k)
    kept = jnp.take_along_axis(numbers, won.clip(max=k - 1), axis=1)
    return jnp.take_along_axis(scores, won, axis=1), jnp.where(won < k, kept, first + won - k)
