"""One gradient step, for any objective and any pytree of parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.model import Model
from cmjax.core.parts.base import Rows

Params = Any
Scalar = Float[Array, ""]
# Returns the loss, and the parameters with any running statistics updated.
Objective = Callable[[Params, PRNGKeyArray, Rows], tuple[Scalar, Params]]


class TrainState(NamedTuple):
    """Everything that changes in training.

    Attributes:
        params: What is being learned, usually a `Model`.
        average: Their moving average, which is what should be evaluated.
        optimizer_state: Optax's state.
        steps: How many steps were taken.
    """

    params: Params
    average: Params
    optimizer_state: optax.OptState
    steps: Int[Array, ""]


def init_state(params: Params, optimizer: optax.GradientTransformation) -> TrainState:
    """The state before the first `train_step`, for a `Model` or any other pytree of parameters."""
    return TrainState(params, params, optimizer.init(params), jnp.zeros((), jnp.int32))


def train_step(
    state: TrainState,
    key: PRNGKeyArray,
    batch: Rows,
    *,
    objective: Objective,
    optimizer: optax.GradientTransformation,
    averaging: float = 0.99,
    rate: float | Scalar = 1.0,
) -> tuple[TrainState, Scalar]:
    """Take one step on a batch `(rows, variables)`, and return the new state and the loss.

    Args:
        state: From `init_state`.
        key: A fresh random key.
        batch: With NaN where a value is missing.
        objective: Such as `Integration()`. If it has an `axis_name`, run the step under `pmap`.
        optimizer: Any Optax optimizer.
        averaging: The decay of the moving average; 0 turns it off.
        rate: Scales the optimizer's update.
    """
    (loss, params), gradients = jax.value_and_grad(objective, has_aux=True)(
        state.params, key, batch
    )
    if axis_name := getattr(objective, "axis_name", None):
        gradients = jax.lax.pmean(gradients, axis_name)
    updates, optimizer_state = optimizer.update(gradients, state.optimizer_state, params)
    if isinstance(params, Model):  # Running statistics are no weights, and must not decay.
        updates = updates.replace(stats=jax.tree.map(jnp.zeros_like, updates.stats))
    params = jax.tree.map(lambda param, update: param + rate * update, params, updates)
    # The average starts short, so that it soon forgets the initial weights.
    decay = jnp.minimum(averaging, state.steps / (state.steps + 4))
    average = jax.tree.map(lambda a, p: p + decay * (a - p), state.average, params)
    return TrainState(
        params, average if averaging else params, optimizer_state, state.steps + 1
    ), loss
