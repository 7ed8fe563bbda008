"""Joint tables of a few variables, and the entropy and divergence of whole circuits."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cmjax.checks import require_integer
from cmjax.core.circuit import Circuit, query
from cmjax.core.queries.conditions import Observations, WhereLike, checked
from cmjax.core.queries.likelihood import log_likelihood
from cmjax.core.queries.mixing import require_alike
from cmjax.core.queries.sampling import sample
from cmjax.core.queries.shapes import as_rows
from cmjax.core.tools.blocks import budget, map_rows
from cmjax.errors import CmjaxError

Estimate = tuple[Float[Array, ""], Float[Array, ""]]

_MOST_CELLS = 2**20


@query
def joint_posterior(
    circuit: Circuit, x: Observations, targets: Sequence[int], *, where: WhereLike = None
) -> Float[Array, "*rows_and_states"]:
    """The exact joint table of a few discrete variables, given a row's observed values.

    Its `argmax` is their marginal MAP. It costs one likelihood for each cell.

    Args:
        circuit: The model.
        x: `(..., variables)`, with NaN where a value is not observed.
        targets: Distinct discrete variables. One that is observed is a point mass.
        where: Intervals that variables are known to lie in, as for `log_likelihood`.

    Returns:
        `(..., states of the first target, states of the second, ...)`, which sums to one.
    """
    chosen = [int(target) for target in targets]
    sizes = _sizes(circuit, chosen)
    intervals = checked(circuit, x, where)
    states = np.indices(sizes).reshape(len(sizes), -1).T

    def of_block(rows: Array) -> Float[Array, "rows cells"]:
        filled = rows[:, None].repeat(len(states), 1).at[..., np.array(chosen)].set(states[None])
        contradicts = (jnp.abs(filled - rows[:, None]) > 0).any(2)
        scores = jnp.where(contradicts, -jnp.inf, log_likelihood(circuit, filled, where=intervals))
        weights = jnp.exp(scores - scores.max(1, keepdims=True))
        return weights / weights.sum(1, keepdims=True)

    size = max(1, budget() // (len(states) * circuit.structure.variables))
    tables = map_rows(of_block, size, as_rows(circuit.structure, x))
    return tables.reshape(*np.shape(x)[:-1], *sizes)


@query
def entropy(circuit: Circuit, key: PRNGKeyArray, *, samples: int = 10_000) -> Estimate:
    """`-E[log p(x)]` in nats, from so many of the circuit's own rows, and its standard error."""
    return _mean_and_error(-log_likelihood(circuit, _drawn(circuit, key, samples)))


@query
def kl_divergence(
    circuit: Circuit, other: Circuit, key: PRNGKeyArray, *, samples: int = 10_000
) -> Estimate:
    """`E[log circuit(x) - log other(x)]` over rows of `circuit`, in nats, and its standard error.

    Both must be over the same variables in the same encoding.
    """
    require_alike("kl_divergence", [circuit, other])
    x = _drawn(circuit, key, samples)
    return _mean_and_error(log_likelihood(circuit, x) - log_likelihood(other, x))


def _sizes(circuit: Circuit, targets: list[int]) -> tuple[int, ...]:
    support = circuit.structure.support
    discrete = set(np.flatnonzero(support).tolist())
    if not targets or len(discrete.intersection(targets)) < len(targets):
        raise CmjaxError(
            f"joint_posterior needs distinct discrete variables from 0 to {len(support) - 1}, not "
            f"{targets}. For a number, use posterior or interval_probability."
        )
    sizes = tuple(support[targets].tolist())
    if math.prod(sizes) > _MOST_CELLS:
        raise CmjaxError(
            f"That table would have {math.prod(sizes):,} cells, and the limit is {_MOST_CELLS:,}. "
            "Choose fewer targets."
        )
    return sizes


def _drawn(circuit: Circuit, key: PRNGKeyArray, samples: int) -> Float[Array, "samples variables"]:
    require_integer("samples", samples, 2)
    return sample(circuit, key, samples, tails=True)


def _mean_and_error(terms: Float[Array, " samples"]) -> Estimate:
    return terms.mean(), terms.std(ddof=1) / math.sqrt(len(terms))
