"""The paper's training objective: the log-likelihood under a numerical integral."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.checks import require_integer
from cmjax.core.integration.rules import Latents, Points, Rule, lattice
from cmjax.core.model import (
    Model,
    Turns,
    decode,
    decode_in_training,
    log_likelihoods,
    placed,
    points_per_block,
    under_own_structures,
)
from cmjax.core.parts.base import Pairs, Rows, Theta
from cmjax.core.queries.shapes import as_rows
from cmjax.core.structure import AllShared, Structure
from cmjax.core.tools import cpu, meshes
from cmjax.core.tools.blocks import map_rows
from cmjax.core.tools.support import is_possible, require_possible
from cmjax.errors import CmjaxError
from cmjax.training.step import Scalar, agreed


@struct.dataclass(kw_only=True)
class Integration:
    """The loss `-mean_j log sum_i w_i p(x_j | decoder(z_i))`, with fresh points in each call.

    Call it with a model, a key and a batch `(rows, variables)`. It returns the loss and the model
    with its running statistics updated, which suits `jax.value_and_grad(..., has_aux=True)`.
    A value outside its column's support is refused. Under `jit` it makes the loss NaN.

    Attributes:
        points: The number of integration points.
        rule: Makes the points.
        top_k: If given, only each row's best `top_k` points are differentiated.
        complete: A promise that batches have no NaN, which spares trees their message passing.
            Batches of integers are known to be complete.
        axis_name: An axis of `pmap` or `shard_map` to split the points over. Each device may have
            a batch and a key of its own. The loss is that of all their rows, under the first key.
        same_batch: A promise that all devices have the same batch, which spares gathering them.
    """

    points: int = struct.field(pytree_node=False, default=1024)
    rule: Rule = struct.field(pytree_node=False, default=lattice)
    top_k: int | None = struct.field(pytree_node=False, default=None)
    complete: bool = struct.field(pytree_node=False, default=False)
    axis_name: str | None = struct.field(pytree_node=False, default=None)
    same_batch: bool = struct.field(pytree_node=False, default=False)

    def __post_init__(self) -> None:
        require_integer("points", self.points)
        if self.top_k is not None:
            require_integer("top_k, unless it is None for all points,", self.top_k)
        if not callable(self.rule):
            raise CmjaxError(f"rule must be a function such as cmjax.lattice, not {self.rule!r}.")

    def __call__(self, model: Model, key: PRNGKeyArray, batch: Rows) -> tuple[Scalar, Model]:
        require_possible(model.structure.support, batch)
        return meshes.partitioned_by_compiler(self._loss, model, key, batch)

    def _loss(self, model: Model, key: PRNGKeyArray, batch: Rows) -> tuple[Scalar, Model]:
        complete = self.complete or not jnp.issubdtype(batch.dtype, jnp.floating)
        rows = as_rows(model.structure, batch)
        if self.axis_name and not self.same_batch:
            key, rows = self._gathered(key[None])[0], self._gathered(rows)
        points_key, noise_key, decoder_key = jax.random.split(key, 3)
        x = model.structure.dequantize(noise_key, rows)
        z, log_weights = self.rule(points_key, self.points, model.latent_dim, model.prior)
        points = placed(model, Points(z, jax.nn.log_softmax(log_weights)))
        over = self._over_all_points if self.top_k is None else self._over_best_points
        loss, model = over(model, decoder_key, x, points, complete)
        sound = is_possible(model.structure.support, rows).all()
        if self.complete:
            sound &= ~jnp.isnan(rows).any()
        loss += jnp.where(sound, 0, jnp.nan)
        if not self.axis_name:
            return loss, model
        # All devices have this loss already. Its mean tells `shard_map` so.
        return jax.lax.pmean(loss, self.axis_name), agreed(model, self.axis_name)

    def _over_all_points(
        self, model: Model, key: PRNGKeyArray, x: Rows, points: Points, complete: bool
    ) -> tuple[Scalar, Model]:
        turns = jnp.arange(len(points.z))
        z, log_weights, turns = (self._own_share(array, "points") for array in (*points, turns))
        theta, model = decode_in_training(model, z, key, axis_name=self.axis_name)
        joint = log_likelihoods(model, theta, turns, x, complete)
        per_device = jax.nn.logsumexp(joint + log_weights[:, None], axis=0, keepdims=True)
        return -jax.nn.logsumexp(self._gathered(per_device), 0).mean(), model

    def _over_best_points(
        self, model: Model, key: PRNGKeyArray, x: Rows, points: Points, complete: bool
    ) -> tuple[Scalar, Model]:
        frozen, turns = jax.lax.stop_gradient(model), jnp.arange(len(points.z))

        def score(z: Float[Array, "block latent"], turns: Turns) -> Pairs:
            return log_likelihoods(frozen, decode(frozen, z), turns, x, complete)

        block = min(cpu.caps().points_to_rank, points_per_block(model.structure))
        share = (self._own_share(array, "points") for array in (points.z, turns))
        scores = self._gathered(map_rows(score, block, *share))
        k = min(self.top_k or 1, len(points.z))
        best = top_columns(scores.T + points.log_weights[None], k)
        own = Points(points.z[best], points.log_weights[best])
        scores, model = self._under_own_points(model, key, x, own, best, complete)
        return -scores.mean(), model

    def _under_own_points(
        self, model: Model, key: PRNGKeyArray, x: Rows, own: Points, turns: Array, complete: bool
    ) -> tuple[Float[Array, " rows"], Model]:
        """Each row has points of its own, along a leading axis, so devices split the rows."""
        shares = (self._own_share(array, "rows of a batch") for array in (x, *own, turns))
        x, z, log_weights, turns = shares
        theta, model = self._decode_own(model, z.reshape(-1, z.shape[2]), key)
        scores = paired_log_likelihoods(model, theta.reshape(*turns.shape, -1), x, complete, turns)
        mixed = jax.nn.logsumexp(scores + log_weights, axis=1)
        return self._gathered(mixed), model

    def _decode_own(self, model: Model, z: Latents, key: PRNGKeyArray) -> tuple[Theta, Model]:
        return decode_in_training(model, z, key, axis_name=self.axis_name)

    def _own_share(self, array: Array, name: str) -> Array:
        if self.axis_name is None:
            return array
        devices = jax.lax.axis_size(self.axis_name)
        if len(array) % devices:
            raise CmjaxError(
                f"{len(array)} {name} cannot be split evenly over {devices} devices. "
                f"Choose a multiple of {devices}."
            )
        return array.reshape(devices, -1, *array.shape[1:])[jax.lax.axis_index(self.axis_name)]

    def _gathered(self, share: Array) -> Array:
        if self.axis_name is None:
            return share
        return jax.lax.all_gather(share, self.axis_name, tiled=True)


def top_columns(table: Float[Array, "rows columns"], k: int) -> Int[Array, "rows k"]:
    return table.argmax(1, keepdims=True) if k == 1 else jax.lax.top_k(table, k)[1]


def paired_log_likelihoods(
    model: Model,
    theta: Float[Array, "rows own outputs"],
    x: Rows,
    complete: bool,
    turns: Int[Array, "rows own"] | None = None,
) -> Float[Array, "rows own"]:
    """Score each row under its own components only. One structure needs no `turns`."""
    rows, own, _ = theta.shape
    theta, x = theta.reshape(rows * own, theta.shape[2]), x.repeat(own, axis=0)

    def under(structure: Structure, shared: AllShared) -> Float[Array, "pairs 1"]:
        return structure.paired_log_likelihoods(theta, shared, x, complete)[:, None]

    turns = jnp.zeros(len(theta), int) if turns is None else turns.ravel()
    return under_own_structures(model, turns, under).reshape(rows, own)
