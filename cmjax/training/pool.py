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
from scipy.special import logsumexp

from cmjax.core.integration.rules import Latents, Points, gauss_hermite, trapezoid
from cmjax.core.model import Model, Variables, decode
from cmjax.core.parts.base import Rows, Theta
from cmjax.core.queries.shapes import as_rows, block_shape
from cmjax.core.tools.blocks import BUDGET, map_rows
from cmjax.core.tools.numerics import LOG_ZERO
from cmjax.training.objectives import Integration, top_columns
from cmjax.training.scoring import Data, dequantized
from cmjax.training.step import Scalar

# A young decoder cannot tell many points apart, so the pool grows with the rows trained on.
_ROWS_SEEN_PER_POINT = 32
_FIRST_POOL = 256
_GRIDS = gauss_hermite, trapezoid  # These have no smaller version.
_MOST_ROWS_PER_BLOCK = 8192  # Larger blocks share more work, and take more memory.
_MOST_POINTS_PER_BLOCK = 1024
_DECODED_AT_ONCE = 128

Best = tuple[Float[Array, "rows k"], Int[Array, "rows k"]]


@struct.dataclass(kw_only=True)
class Pooled(Integration):
    """`Integration` with `top_k`, for batches to which `annotate` has added each row's points.

    Attributes:
        stale_nats: A row that has lost so many nats since it chose its points gets half its weight,
            and ever less beyond. With a fresh pool it would have chosen others. 0 weighs all alike.
    """

    stale_nats: float = struct.field(pytree_node=False, default=0.0)

    def annotate(self, model: Model, x: Data, seed: int, rows_seen: int) -> Data:
        """Draw a pool, and append to each row its score, and its best points with their weights."""
        size, wanted = self.points, max(_FIRST_POOL, rows_seen / _ROWS_SEEN_PER_POINT)
        while self.rule not in _GRIDS and size >= 2 * wanted:
            size //= 2
        key = jax.random.fold_in(jax.random.key(seed), rows_seen % 2**32)
        draw = jax.jit(self.rule, static_argnums=(1, 2, 3))
        pool = jax.device_get(draw(key, size, model.latent_dim, model.prior))
        x = dequantized(model.structure, x, (seed + rows_seen) % 2**32)
        scores, best = best_points(model, pool, x, self.top_k or 1, self.complete)
        chosen = np.column_stack(pool)[best].reshape(len(x), -1)
        return np.hstack([x, logsumexp(scores, axis=1, keepdims=True), chosen], dtype=np.float32)

    def __call__(self, model: Model, key: PRNGKeyArray, batch: Rows) -> tuple[Scalar, Model]:
        x, before, chosen = jnp.split(batch, np.cumsum([model.structure.variables, 1]), axis=1)
        chosen = chosen.reshape(len(x), -1, model.latent_dim + 1)
        own = Points(chosen[..., :-1], chosen[..., -1])
        scores, model = self._under_own_points(model, key, x, own, self.complete)
        if self.stale_nats:
            lost = jax.lax.stop_gradient(before[:, 0] - scores).clip(0)
            scores = with_gradient_of(scores / (1 + lost / self.stale_nats), before[:, 0])
        return -scores.mean(), model

    def _decode_own(self, model: Model, z: Latents, key: PRNGKeyArray) -> tuple[Theta, Variables]:
        theta, stats = super()._decode_own(model, z, key)
        # As the pool was decoded, or the noise of a batch's own statistics would pass for a loss.
        return decode(model, z) if self.stale_nats else theta, stats


def with_gradient_of(guide: Array, value: Array) -> Array:
    return guide - jax.lax.stop_gradient(guide) + value


def best_points(model: Model, points: Points, x: Data, k: int, complete: bool) -> Best:
    """For each row, the `k` greatest `log w p(x | decoder(z))`, and the numbers of their points."""
    count, footprint = len(points.z), model.structure.footprint(complete)
    rows, size = block_shape(model.structure, count, complete)
    if complete:  # Larger blocks than a query's, since each pays again for its rows and its tables.
        size = min(count, 4 * size, _MOST_POINTS_PER_BLOCK)
        rows = max(1, min(_MOST_ROWS_PER_BLOCK, 2 * BUDGET // (size * footprint.pair)))
    z = jnp.pad(points.z, ((0, -count % size), (0, 0)))
    log_weights = jnp.pad(points.log_weights, (0, -count % size), constant_values=-np.inf)

    shape, x = (len(x), min(k, count)), jax.device_put(x)
    best = np.full(shape, LOG_ZERO, np.float32), np.zeros(shape, np.int32)
    for first in range(0, count, size):
        block = Points(z[first : first + size], log_weights[first : first + size])
        best = _challenge(best, model, block, first, x, rows, complete)
    return jax.device_get(best)


@partial(jax.jit, static_argnames=("rows", "complete"))
def _challenge(
    best: Best, model: Model, block: Points, first: int, x: Rows, rows: int, complete: bool
) -> Best:
    """Let a block of points, numbered from `first`, compete with the best so far."""
    theta, (scores, numbers) = map_rows(partial(decode, model), _DECODED_AT_ONCE, block.z), best
    k = scores.shape[1]

    def score(x: Rows) -> Float[Array, "rows block"]:
        x = as_rows(model.structure, x)
        return model.structure.log_likelihoods(theta, model.shared, x, complete).T

    scores = jnp.hstack([scores, map_rows(score, rows, x) + block.log_weights[None]])
    won = top_columns(scores, k)
    kept = jnp.take_along_axis(numbers, won.clip(max=k - 1), axis=1)
    return jnp.take_along_axis(scores, won, axis=1), jnp.where(won < k, kept, first + won - k)
