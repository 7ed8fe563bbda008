"""Random keys on the host. JAX would optimize a program for each of these, and one to unpack."""

from functools import partial

import jax
from jaxtyping import ArrayLike, PRNGKeyArray

from cmjax.core.tools.cpu import Effort
from cmjax.core.tools.effort import compiling_with, jit_with_effort


@compiling_with(Effort.LEAST)
@partial(jit_with_effort, static_argnums=1)
def split(key: PRNGKeyArray, count: int = 2) -> tuple[PRNGKeyArray, ...]:
    return tuple(jax.random.split(key, count))


@compiling_with(Effort.LEAST)
@jit_with_effort
def fold_in(key: PRNGKeyArray, number: ArrayLike) -> PRNGKeyArray:
    return jax.random.fold_in(key, number)
