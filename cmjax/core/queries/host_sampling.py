"""A few thousand draws for one use, where compiling `sample` would cost more than running it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy.special import softmax

from cmjax.core.circuit import Circuit
from cmjax.core.parts.base import Part, Rows, Shared, Theta
from cmjax.core.queries.sampling import sample
from cmjax.core.structure import Structure
from cmjax.core.tools import compiler
from cmjax.core.tools.blocks import budget, map_rows


def sample_on_host(circuit: Circuit, seed: int, rows: int) -> Float[np.ndarray, "rows variables"]:
    """As `sample` with `tails`, but in NumPy for each part that `draws_on_host`."""
    structure = circuit.structure
    if not (isinstance(structure, Structure) and any(p.draws_on_host for p in structure.parts)):
        return np.asarray(sample(circuit, jax.random.key(seed), rows, tails=True))
    random, theta = np.random.default_rng(seed), np.asarray(circuit.theta)
    chosen = random.choice(len(theta), rows, p=softmax(np.asarray(circuit.log_weights, float)))
    thetas = np.split(theta, np.cumsum([part.outputs for part in structure.parts]), axis=1)
    x = np.empty((rows, structure.variables), np.float32)
    for part, own, shared in zip(structure.parts, thetas, circuit.shared, strict=False):
        if part.draws_on_host:
            for component in np.unique(chosen):
                places = np.flatnonzero(chosen == component)
                drawn = part.draw_on_host(own[component], shared, len(places), random)
                x[places[:, None], part.columns] = drawn
        else:
            key = jax.random.key(random.integers(2**31))
            x[:, part.columns] = _draw(part, own, shared, chosen, key)
    return x


@partial(compiler.jit, static_argnames="part")
def _draw(
    part: Part, theta: Theta, shared: Shared, chosen: Int[Array, " rows"], key: PRNGKeyArray
) -> Rows:
    def of_block(chosen: Int[Array, " rows"], keys: PRNGKeyArray) -> Rows:
        blank = jnp.full((len(chosen), len(part.columns)), jnp.nan, theta.dtype)
        return part.fill_rows(theta[chosen], shared, jax.lax.optimization_barrier(blank), keys)

    size = max(1, budget() // sum(part.footprint(complete=False)))
    return map_rows(of_block, size, chosen, jax.random.split(key, len(chosen)))
