"""The exact gradient in expectation, at the cost of one point per row.

The gradient of `log p(x)` is the mean, under their posterior, of the gradient for a known point
and a completed row (Fisher's identity). So each row draws its point and its gaps, with no gradient,
and the step differentiates only that.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.blend import AnyStructure
from cmjax.core.circuit import Circuit
from cmjax.core.integration.rules import Points
from cmjax.core.model import Model, moved, to_circuit
from cmjax.core.parts.base import Rows
from cmjax.core.queries.sampling import draw_components, fill_from
from cmjax.core.queries.shapes import as_rows
from cmjax.core.tools import compiler
from cmjax.core.tools.blocks import map_rows
from cmjax.training.pool import Annotated, Pooled, Served, with_gradient_of
from cmjax.training.scoring import Data, Scores
from cmjax.training.step import Scalar, TrainState

_CELLS_PER_FLOAT = 16  # Scoring is a matrix product, which the compiler's effort speeds up little.
_CELLS_PER_GAP = 64  # Summing one out costs about as much as so many look-ups.
_ENOUGH_ROWS = 4096
_FILLED_BLOCKS = 4  # More would skip more complete rows, and each prepares the tables again.


@struct.dataclass(kw_only=True)
class DrawnPoints(Pooled):
    """`Integration` for batches that `annotate` has completed, and given a point for each row.

    Attributes:
        rows_at_once: How many rows are scored in one call, so that all calls share a program.
        draws: For each row. A pool repeats the rows of a short table, so with more than one draw,
            the whole table is scored once. Repeats that shared a draw would be remembered more.
    """

    rows_at_once: int = struct.field(pytree_node=False)
    draws: int = struct.field(pytree_node=False, default=1)

    def with_prior_updated(self, state: TrainState, x: Annotated, rows_seen: int) -> TrainState:
        return state  # All centers are in use from the start, and weigh alike.

    def annotate(self, model: Model, x: Data, served: Served, seed: int, rows_seen: int) -> Data:
        if self.draws == 1:
            return self._drawn(model, x[served], seed, rows_seen)[:, 0]
        # Sorted, the repeats of a row are neighbors, and so get different draws.
        draw = np.argsort(np.argsort(served)) % self.draws
        return self._drawn(model, x, seed, rows_seen)[served, draw]

    def annotated_columns(self, model: Model) -> int:
        return model.structure.variables + model.latent_dim + 2

    def scores(self, model: Model, x: Data, seed: int) -> Scores:
        """Log-likelihoods under one fixed set of points, from the program that annotates."""
        chunks = np.split(x, range(self.rows_at_once, len(x), self.rows_at_once))
        found = [self._drawn(model, chunk, seed, 0)[:, 0, -1] for chunk in chunks]
        return np.concatenate(found, dtype=np.float64)

    def __call__(self, model: Model, key: PRNGKeyArray, batch: Rows) -> tuple[Scalar, Model]:
        ends = np.cumsum([model.structure.variables, model.latent_dim, 1])
        x, z, turns, scores = jnp.split(batch, ends, axis=1)
        turns = turns.astype(jnp.int32)
        own = Points(moved(model, z[:, None], turns), jnp.zeros((len(z), 1), z.dtype))
        completed, model = self._under_own_points(model, key, x, own, turns, complete=True)
        return -with_gradient_of(completed, scores[:, 0]).mean(), model

    def _drawn(
        self, model: Model, x: Data, seed: int, rows_seen: int
    ) -> Float[np.ndarray, "rows draws _"]:
        gaps_first = np.argsort(~np.isnan(x).any(1), kind="stable")
        padded = np.zeros((self.rows_at_once, x.shape[1]), np.float32)
        padded[: len(x)] = x[gaps_first]
        found = _annotated(self, model, padded, np.uint32(seed), np.uint32(rows_seen % 2**32))
        return np.asarray(found)[np.argsort(gaps_first)]


def work_of_training(structure: AnyStructure, train: Data, drawn_rows: int, points: int) -> float:
    """For so many rows in all, in the floats that `compiler.for_work` counts."""
    gaps_per_row = np.isnan(train[:_ENOUGH_ROWS]).sum(1).mean()
    scoring = points * (structure.variables + _CELLS_PER_GAP * gaps_per_row)
    per_row = scoring + 2 * structure.footprint(complete=True).component  # The step's own share.
    return drawn_rows * per_row / _CELLS_PER_FLOAT


@partial(compiler.jit, is_step=True)
def _annotated(
    objective: DrawnPoints, model: Model, x: Rows, seed: Array, rows_seen: Array
) -> Float[Array, "rows draws _"]:
    """Each completed row, then its point as the rule gave it, that point's turn and its score."""
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), rows_seen), 3)
    points = objective.rule(keys[0], objective.points, model.latent_dim, model.prior)
    circuit, x = to_circuit(model, points), as_rows(model.structure, x)

    index, scores = draw_components(circuit, x, keys[1], objective.complete, objective.draws)
    index, x, scores = index.ravel(), x.repeat(objective.draws, 0), scores.repeat(objective.draws)
    if not objective.complete:
        x = _filled(circuit, index, x, keys[2])
    found = jnp.column_stack([x, points.z[index], index, scores])
    return found.reshape(-1, objective.draws, found.shape[1])


def _filled(circuit: Circuit, chosen: Int[Array, " rows"], x: Rows, key: PRNGKeyArray) -> Rows:
    """As `fill_from`, but blocks of complete rows are skipped."""

    def of_block(chosen: Int[Array, " block"], x: Rows, keys: PRNGKeyArray) -> Rows:
        fill = partial(fill_from, circuit, chosen, x, keys[0])
        return jax.lax.cond(jnp.isnan(x).any(), fill, lambda: x)

    size = -(-len(x) // _FILLED_BLOCKS)
    return map_rows(of_block, size, chosen, x, jax.random.split(key, len(x)))
