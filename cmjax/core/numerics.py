"""Small numerical tools that the likelihoods share."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# Stands for log 0 wherever -inf would turn a matrix product or a gradient into NaN.
LOG_ZERO = -1e30
# GPUs and TPUs multiply float32 at reduced precision unless told otherwise.
EXACT = jax.lax.Precision.HIGHEST


def pair_products(
    natural: Float[Array, "components ..."], features: Float[Array, "rows ..."]
) -> Float[Array, "components rows"]:
    """`natural . features` for each component and row, which `vmap` makes one matrix product."""

    def dot(theta: Float[Array, " size"], phi: Float[Array, " size"]) -> Float[Array, ""]:
        return jnp.dot(theta, phi, precision=EXACT)

    over_pairs = jax.vmap(jax.vmap(dot, (None, 0)), (0, None))
    return over_pairs(natural.reshape(len(natural), -1), features.reshape(len(features), -1))


@jax.custom_jvp
def softplus(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`log(1 + exp(x))`. It runs once per parameter, where `jax.nn.softplus` is a third slower."""
    return jnp.maximum(x, 0) + jnp.log(1 + jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))
