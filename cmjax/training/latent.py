"""Latent optimization: moving the integration points under a fixed decoder."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float, PRNGKeyArray

from cmjax.core.integration.rules import Latents, Points
from cmjax.core.model import Model, decode, log_likelihoods
from cmjax.core.parts.base import Rows
from cmjax.core.queries.shapes import as_rows
from cmjax.training.descent import Descent, gradient_learner
from cmjax.training.loop import Progress, Stopping, fit
from cmjax.training.scoring import Data, dequantized, is_complete, model_scores, validation_score
from cmjax.training.step import Scalar

PAPER_EPOCHS = 150


@struct.dataclass
class LatentObjective:
    """The negative log-likelihood as a function of the points alone."""

    model: Model
    log_weights: Float[Array, " points"]
    complete: bool = struct.field(pytree_node=False)

    def __call__(self, free: Latents, key: PRNGKeyArray, batch: Rows) -> tuple[Scalar, Latents]:
        structure, theta = self.model.structure, decode(self.model, within_prior(self.model, free))
        x = structure.dequantize(key, as_rows(structure, batch))
        table = log_likelihoods(self.model, theta, jnp.arange(len(free)), x, self.complete)
        return -jax.nn.logsumexp(table + self.log_weights[:, None], axis=0).mean(), free


def within_prior(model: Model, z: Latents) -> Latents:
    return z.clip(0, 1) if model.prior == "uniform" else z


def optimize_latents(
    model: Model, start: Points, train: Data, valid: Data, *, epochs: int, seed: int
) -> Iterator[Progress]:
    """Follow the paper's protocol. Pass the best latents through `within_prior`."""
    valid = dequantized(model.structure, valid)

    def validate(z: Latents) -> float:
        scores = model_scores(model, start._replace(z=within_prior(model, z)), valid)
        return validation_score(model.structure, scores)

    objective = LatentObjective(model, start.log_weights, is_complete(train))
    descent = Descent(batch_size=128, learning_rate=1e-3)
    learner = gradient_learner(objective, start.z, train, validate, descent, seed)
    return fit(learner, Stopping(epochs, patience=10))
