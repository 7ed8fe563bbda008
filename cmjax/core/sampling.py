"""Drawing rows, and completing them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.blocks import BUDGET, as_rows, block_shape, map_rows
from cmjax.core.circuit import Circuit, query, refuse_uncompiled
from cmjax.core.likelihood import Observations, log_joint
from cmjax.core.model import Model, decode
from cmjax.core.parts.base import Rows, Theta
from cmjax.core.rules import monte_carlo
from cmjax.core.structure import AllShared, Structure


def sample(
    model: Circuit | Model, key: PRNGKeyArray, rows: int, *, means: bool = False
) -> Float[Array, "rows variables"]:
    """Draw an array of shape `(rows, variables)`.

    Args:
        model: A circuit, or a continuous model, which decodes a fresh latent for each row.
        key: The random key.
        rows: How many to draw. It is static under `jit`.
        means: Give the mean of each chosen component, without the noise of its leaves.
    """
    if not isinstance(model, Circuit | Model):
        refuse_uncompiled("sample", model)
    return _sample(model, key, rows, means)


@partial(jax.jit, static_argnames=("rows", "means"))
def _sample(model: Circuit | Model, key: PRNGKeyArray, rows: int, means: bool) -> Rows:
    choice_key, fill_key = jax.random.split(key)
    if isinstance(model, Circuit):
        weights = jax.nn.softmax(model.log_weights)
        choices = jax.random.choice(choice_key, model.components, (rows,), p=weights)
    else:
        choices = monte_carlo(choice_key, rows, model.latent_dim, model.prior).z

    def of_block(choices: Array, keys: PRNGKeyArray) -> Rows:
        theta = model.theta[choices] if isinstance(model, Circuit) else decode(model, choices)
        blank = jnp.full((len(choices), model.structure.variables), jnp.nan)
        if means:
            return _component_means(model.structure, theta, model.shared, blank)
        return model.structure.fill(theta, model.shared, blank, keys)

    keys = jax.random.split(fill_key, rows)
    return map_rows(of_block, _rows_per_fill(model.structure), choices, keys)


@query
@jax.jit
def sample_conditional(
    circuit: Circuit, x: Observations, key: PRNGKeyArray
) -> Float[Array, "*rows variables"]:
    """Fill the NaNs of `x`, of shape `(..., variables)`, with one exact joint draw per row."""
    return _complete(circuit, x, key)


@query
@jax.jit
def most_probable(circuit: Circuit, x: Observations) -> Float[Array, "*rows variables"]:
    """Fill the NaNs of `x`, of shape `(..., variables)`, with the mode of the best component.

    The mode is exact for that component, and so approximate for the mixture.
    """
    return _complete(circuit, x, None)


def _complete(circuit: Circuit, x: Observations, key: PRNGKeyArray | None) -> Array:
    structure, rows = circuit.structure, as_rows(circuit.structure, x)

    def choose(rows: Rows, uniform: Float[Array, " rows"] | None = None) -> Int[Array, " rows"]:
        joint = log_joint(circuit, rows, complete=False)
        if uniform is None:
            return joint.argmax(0)
        cumulative = jax.nn.softmax(joint, axis=0).cumsum(0)
        return (cumulative > uniform * cumulative[-1]).argmax(0)

    def fill(chosen: Array, rows: Rows, keys: PRNGKeyArray | None = None) -> Rows:
        return structure.fill(circuit.theta[chosen], circuit.shared, rows, keys)

    uniforms, keys = [], []
    if key is not None:
        choice_key, fill_key = jax.random.split(key)
        uniforms.append(jax.random.uniform(choice_key, (len(rows),)))
        keys.append(jax.random.split(fill_key, len(rows)))
    size, _ = block_shape(structure, circuit.components, complete=False)
    chosen = map_rows(choose, size, rows, *uniforms)
    filled = map_rows(fill, _rows_per_fill(structure), chosen, rows, *keys)
    return jnp.where(jnp.isnan(rows), filled, rows).reshape(np.shape(x))


def _component_means(structure: Structure, theta: Theta, shared: AllShared, x: Rows) -> Rows:
    def mean(theta: Float[Array, " outputs"], row: Float[Array, " variables"]) -> Array:
        return structure.posterior(theta[None], shared, row[None], jnp.ones((1, 1))).mean[0]

    return jax.vmap(mean)(theta, x)


def _rows_per_fill(structure: Structure) -> int:
    return max(1, min(4096, BUDGET // sum(structure.footprint(complete=False))))
