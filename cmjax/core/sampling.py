"""Drawing rows, and completing them."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.checks import require_integer
from cmjax.core.blend import AnyStructure
from cmjax.core.blocks import BUDGET, as_rows, block_shape, map_rows
from cmjax.core.circuit import Circuit, query, refuse_uncompiled
from cmjax.core.likelihood import Observations, log_joint
from cmjax.core.model import Model, decode
from cmjax.core.parts.base import Rows, Theta
from cmjax.core.rules import monte_carlo
from cmjax.core.structure import AllShared, Structure
from cmjax.core.support import nan_if_impossible, require_possible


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
    require_integer("rows", rows, 0)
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
        blank = jnp.full((len(choices), model.structure.variables), jnp.nan)
        complete = _component_means if means else Structure.fill
        if isinstance(model, Circuit):
            return _from_chosen(model, choices, complete, blank, keys)
        return complete(model.structure, decode(model, choices), model.shared, blank, keys)

    keys = jax.random.split(fill_key, rows)
    return map_rows(of_block, _rows_per_fill(model.structure), choices, keys)


@query
def sample_conditional(
    circuit: Circuit, x: Observations, key: PRNGKeyArray
) -> Float[Array, "*rows variables"]:
    """Fill the NaNs of `x`, of shape `(..., variables)`, with one exact joint draw per row."""
    require_possible(circuit.structure.support, x)
    return _complete(circuit, jnp.asarray(x), key)


@query
def most_probable(circuit: Circuit, x: Observations) -> Float[Array, "*rows variables"]:
    """Fill the NaNs of `x`, of shape `(..., variables)`, with the mode of the best component.

    The mode is exact for that component, and so approximate for the mixture.
    """
    require_possible(circuit.structure.support, x)
    return _complete(circuit, jnp.asarray(x), None)


@jax.jit
def _complete(circuit: Circuit, x: Observations, key: PRNGKeyArray | None) -> Array:
    structure, rows = circuit.structure, as_rows(circuit.structure, x)

    def choose(rows: Rows, uniform: Float[Array, " rows"] | None = None) -> Int[Array, " rows"]:
        joint = log_joint(circuit, rows, complete=False)
        if uniform is None:
            return joint.argmax(0)
        cumulative = jax.nn.softmax(joint, axis=0).cumsum(0)
        return (cumulative > (uniform * cumulative[-1])[None]).argmax(0)

    def fill(chosen: Array, rows: Rows, keys: PRNGKeyArray | None = None) -> Rows:
        return _from_chosen(circuit, chosen, Structure.fill, rows, keys)

    uniforms, keys = [], []
    if key is not None:
        choice_key, fill_key = jax.random.split(key)
        uniforms.append(jax.random.uniform(choice_key, (len(rows),)))
        keys.append(jax.random.split(fill_key, len(rows)))
    size, _ = block_shape(structure, circuit.components, complete=False)
    chosen = map_rows(choose, size, rows, *uniforms)
    filled = map_rows(fill, _rows_per_fill(structure), chosen, rows, *keys)
    filled = jnp.where(jnp.isnan(rows), filled, rows).reshape(np.shape(x))
    return nan_if_impossible(structure.support, x, filled)


def _from_chosen(
    circuit: Circuit,
    chosen: Int[Array, " rows"],
    complete: Callable[..., Rows],
    x: Rows,
    keys: PRNGKeyArray | None,
) -> Rows:
    """Complete each row from its chosen component, whichever structure that has."""
    found = x
    for member in circuit.members():
        theta = jnp.take(member.theta, (chosen - member.first).clip(0), axis=0, mode="clip")
        own = complete(member.structure, theta, member.shared, x, keys)
        found = jnp.where((chosen >= member.first)[:, None], own, found)
    return found


def _component_means(
    structure: Structure, theta: Theta, shared: AllShared, x: Rows, _: PRNGKeyArray | None
) -> Rows:
    def mean(theta: Float[Array, " outputs"], row: Float[Array, " variables"]) -> Array:
        return structure.posterior(theta[None], shared, row[None], jnp.ones((1, 1))).mean[0]

    return jax.vmap(mean)(theta, x)


def _rows_per_fill(structure: AnyStructure) -> int:
    return max(1, min(4096, BUDGET // sum(structure.footprint(complete=False))))
