"""A baseline: the same decoder, trained as a variational autoencoder."""

from functools import partial
from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, PRNGKeyArray

from cmjax.core.integration.rules import Latents
from cmjax.core.model import Model, decode, decode_in_training
from cmjax.core.parts.base import Rows
from cmjax.core.queries.shapes import as_rows
from cmjax.core.tools.blocks import budget, map_rows
from cmjax.core.tools.fixed import Fixed
from cmjax.training.objectives import paired_log_likelihoods
from cmjax.training.step import Scalar


class Encoder(nn.Module):
    """The mean and log-deviation of `q(z | x)`, from standardized rows whose gaps are zero."""

    latent_dim: int
    width: int = 256

    @nn.compact
    def __call__(self, x: Rows) -> tuple[Latents, Latents]:
        for _ in range(2):
            x = nn.leaky_relu(nn.LayerNorm()(nn.Dense(self.width)(x)))
        mean, log_deviation = jnp.split(nn.Dense(2 * self.latent_dim)(x), 2, axis=-1)
        return mean, 0.1 * log_deviation - 1


def with_encoder(model: Model, key: PRNGKeyArray, x: Float[np.ndarray, "rows variables"]) -> Model:
    observed = np.ma.masked_invalid(x)
    scaling = np.stack([observed.mean(0).filled(0), observed.std(0).filled(0) + 0.5])
    weights = jax.jit(Encoder(model.latent_dim).init)(key, x[:1])
    return model.replace(encoder={"weights": weights, "scaling": Fixed(np.float32(scaling))})


@struct.dataclass
class Variational:
    """The negative evidence lower bound, from one draw of `z` per row."""

    complete: bool = struct.field(pytree_node=False)

    def __call__(self, model: Model, key: PRNGKeyArray, batch: Rows) -> tuple[Scalar, Model]:
        latent_key, noise_key, decoder_key = jax.random.split(key, 3)
        x = model.structure.dequantize(noise_key, as_rows(model.structure, batch))
        z, divergence = _encode(model, latent_key, x)
        theta, model = decode_in_training(model, z, decoder_key)
        fit = paired_log_likelihoods(model, theta[:, None], x, self.complete)[:, 0]
        return (divergence - fit).mean(), model


@partial(jax.jit, static_argnames=("draws", "complete"))
def elbo(
    model: Model, key: PRNGKeyArray, x: Rows, *, draws: int, complete: bool
) -> Float[Array, " rows"]:
    """`E_q[log p(x | z)] - KL(q || p)`, a lower bound on each row's log-likelihood."""

    def of_draw(key: PRNGKeyArray) -> Float[Array, " rows"]:
        def of_block(z: Latents, rows: Rows) -> Float[Array, " rows"]:
            return paired_log_likelihoods(model, decode(model, z)[:, None], rows, complete)[:, 0]

        z, divergence = _encode(model, key, rows)
        size = max(1, budget() // sum(model.structure.footprint(complete)))
        return map_rows(of_block, size, z, rows) - divergence

    rows = as_rows(model.structure, x)
    return jax.lax.map(of_draw, jax.random.split(key, draws)).mean(0)


def _encode(model: Model, key: PRNGKeyArray, x: Rows) -> tuple[Latents, Float[Array, " rows"]]:
    """A draw from `q(z | x)`, and its divergence from the standard Normal prior."""
    center, scale = np.asarray(model.encoder["scaling"])[:, None]
    inputs = jnp.where(jnp.isnan(x), 0, (x - center) / scale)
    encoded = Encoder(model.latent_dim).apply(model.encoder["weights"], inputs)
    mean, log_deviation = cast(tuple[Latents, Latents], encoded)
    z = mean + jnp.exp(log_deviation) * jax.random.normal(key, mean.shape)
    return z, ((mean**2 + jnp.exp(2 * log_deviation) - 1) / 2 - log_deviation).sum(1)
