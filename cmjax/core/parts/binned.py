"""Pixels: a graph over coarse bins, and a shared table for the exact value within a bin."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core import messages
from cmjax.core.numerics import LOG_ZERO
from cmjax.core.parts.base import (
    Footprint,
    Pairs,
    Posterior,
    Rows,
    Shared,
    Theta,
    discrete_posterior,
)
from cmjax.core.parts.categorical import Categorical
from cmjax.core.parts.discrete import States

_PRIOR_COUNT = 2000.0  # Pixels differ little within a bin, so they lean on their pooled counts.


def equal_mass_edges(
    x: Float[np.ndarray, "rows columns"], bins: int, levels: int
) -> tuple[int, ...]:
    """Edges of bins that share the values evenly. A very common value gets a bin to itself."""
    counts = np.bincount(x[~np.isnan(x)].astype(np.intp), minlength=levels) + 1
    edges = [0]
    for left in range(bins, 1, -1):
        mass = np.cumsum(counts[edges[-1] :])
        size = np.argmin(np.abs(mass - mass[-1] / left)) + 1
        edges.append(min(edges[-1] + int(size), levels - left + 1))
    return (*edges, levels)


@dataclass(frozen=True)
class Binned(Categorical):
    """`p(value | context) = p(bin | context) p(value | bin)`, normalized over all raw values.

    Attributes:
        edges: Bin `b` holds the values from `edges[b]` up to, but not including, `edges[b + 1]`.
    """

    edges: tuple[int, ...]

    @property
    def support(self) -> tuple[int, ...]:
        return (self.edges[-1],) * len(self.columns)

    @cached_property
    def bin_of(self) -> Int[np.ndarray, " values"]:
        return np.repeat(np.arange(self.states, dtype=np.int32), np.diff(self.edges))

    def state_of(self, x: Rows) -> States:
        values = super().state_of(x)
        return jnp.where(values < 0, -1, jnp.take(self.bin_of, values, mode="clip"))

    def footprint(self, complete: bool) -> Footprint:
        footprint = super().footprint(complete)
        return footprint if complete else footprint._replace(row=4 * sum(self.support))

    def backoff(
        self, counts: Float[np.ndarray, "columns contexts states"]
    ) -> Float[np.ndarray, "#columns #contexts states"]:
        pooled = counts.sum(0, keepdims=True) + 0.1
        return pooled / pooled.sum(2, keepdims=True)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        values = np.nan_to_num(x.T, nan=self.edges[-1]).astype(np.intp)
        counts = np.array([np.bincount(v, minlength=self.edges[-1] + 1)[:-1] for v in values])
        pooled = counts.sum(0) + 0.5
        pooled /= np.bincount(self.bin_of, pooled)[self.bin_of]
        within = counts + _PRIOR_COUNT * pooled
        within /= np.add.reduceat(within, self.edges[:-1], axis=1)[:, self.bin_of]
        return {**super().init(x), "log_within": np.log(within)}

    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        values = super().state_of(x)
        within = _log_within(shared)[np.arange(len(self.columns)), values]
        in_bins = super().log_likelihoods(theta, shared, x, complete)
        return in_bins + jnp.where(values < 0, 0, within).sum(1)

    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        bins = self.state_probabilities(theta, shared, x, weights)
        spread = bins[..., self.bin_of] * jnp.exp(_log_within(shared))
        values = super().state_of(x)
        seen = jax.nn.one_hot(values, self.edges[-1])
        return discrete_posterior(jnp.where(values[..., None] < 0, spread, seen))

    def fill(
        self,
        theta: Float[Array, " outputs"],
        shared: Shared,
        x: Float[Array, " columns"],
        key: PRNGKeyArray | None,
    ) -> Float[Array, " columns"]:
        within, evidence = _log_within(shared), self.evidence(x[None])[..., 0, 0]
        if key is None:
            # The mode over raw values weighs each bin by its likeliest member.
            evidence += jax.ops.segment_max(within.T, self.bin_of, self.states).T
        else:
            key, value_key = jax.random.split(key)
            within += jax.random.gumbel(value_key, within.shape)
        table = self.log_tables(theta[None], shared)[..., 0]
        bins = messages.choose_states(self.graph, table, evidence, key)
        values = jnp.argmax(jnp.where(self.bin_of == bins[:, None], within, LOG_ZERO), axis=1)
        return jnp.where(jnp.isnan(x), values, x)


def _log_within(shared: Shared) -> Float[Array, "columns values"]:
    """Counting already gave its maximum-likelihood estimate, so it is not trained."""
    return jax.lax.stop_gradient(jnp.asarray(shared["log_within"]))
