"""Circuits and rows of any size, for measuring time and memory."""

import jax
import jax.numpy as jnp
import numpy as np

import cmjax
from cmjax.core.graphs.graph import Graph
from cmjax.core.parts import Bernoulli
from cmjax.training.hiding import hide

GAPS = 0.3


def random_circuit(structure: cmjax.Structure, components: int) -> cmjax.Circuit:
    """The cost of a query does not depend on the parameters' values."""
    theta = jax.random.normal(jax.random.key(0), (components, structure.outputs))
    log_weights = jnp.full(components, -np.log(components))
    return cmjax.Circuit(structure, log_weights, theta, ({},), jnp.zeros((components, 4)))


def bits(variables: int, *, chain: bool) -> cmjax.Structure:
    parents = tuple((v - 1,) if v and chain else () for v in range(variables))
    return cmjax.Structure((Bernoulli(tuple(range(variables)), Graph(parents), tilted=False),))


def random_rows(rows: int, variables: int, gaps: float = GAPS) -> np.ndarray:
    return hide(np.random.default_rng(0).integers(0, 2, (rows, variables)), gaps, None, 1)
