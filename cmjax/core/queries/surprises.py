"""How strange rows and their cells are, on a scale that knows neither units nor heavy values."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cmjax.core.circuit import Circuit, Components, fold_components, members_of
from cmjax.core.parts.base import Rows
from cmjax.core.queries.likelihood import log_likelihood
from cmjax.core.queries.shapes import as_rows, block_shape
from cmjax.core.tools import compiler
from cmjax.core.tools.blocks import budget, map_rows
from cmjax.core.tools.numerics import LOG_ZERO

Totals = tuple[Float[Array, " rows"], Rows]


def row_surprises(circuit: Circuit, x: Rows) -> Float[np.ndarray, " rows"]:
    """`-log p(x)`, measured against each cell's reference density."""
    return np.asarray(_log_reference(circuit, x)).sum(1) - np.asarray(log_likelihood(circuit, x))


@compiler.jit
def cell_surprises(circuit: Circuit, x: Rows) -> Rows:
    """`-log p(cell | the rest of its row)`, measured against its reference density. A gap has 0."""
    return _log_reference(circuit, x) - cell_log_likelihoods(circuit, x)


def cell_log_likelihoods(circuit: Circuit, x: Rows) -> Rows:
    """`log p(cell | the rest of its row)` for all cells, in one pass over the components."""
    rows, size = block_shape(circuit.structure, circuit.components, complete=False)

    def of_block(x: Rows) -> Rows:
        def add(totals: Totals, block: Components) -> Totals:
            joint = block.log_joint(x, complete=False)
            conditionals = block.structure.log_conditionals(block.theta, block.shared, x)
            without = joint[..., None] - conditionals
            sums = (jax.nn.logsumexp(terms, axis=0) for terms in (joint, without))
            return jax.tree.map(jnp.logaddexp, totals, tuple(sums))

        start = jnp.full(len(x), LOG_ZERO), jnp.full(x.shape, LOG_ZERO)
        whole, without = fold_components(circuit, size, add, start)
        return whole[:, None] - without

    x = as_rows(circuit.structure, x)
    return map_rows(of_block, max(1, min(rows, budget() // (size * x.shape[1]))), x)


@compiler.jit
def _log_reference(circuit: Circuit, x: Rows) -> Rows:
    """Those of the first structure, if there are several."""
    first = next(members_of(circuit))
    return first.structure.log_reference(first.shared, as_rows(circuit.structure, x))
