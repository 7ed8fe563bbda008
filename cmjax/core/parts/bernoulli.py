"""Binary variables."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cmjax.core.messages import Tables
from cmjax.core.numerics import pair_products, softplus
from cmjax.core.parts.base import Pairs, Shared, Theta
from cmjax.core.parts.discrete import Discrete, States

_PARENT_TERM = 0.3  # Small, so that the contexts of a variable learn together at first.
_PRIOR_COUNT = 2.0


@dataclass(frozen=True)
class Bernoulli(Discrete):
    """`log p(x | context) = x * logit - softplus(logit)`.

    The decoder gives one logit per context. If `tilted`, it gives one per variable and a small
    term per parent, and these add to a shared table.
    """

    @property
    def states(self) -> int:
        return 2

    @property
    def support(self) -> tuple[int, ...]:
        return (2,) * len(self.columns)

    @property
    def basis(self) -> Float[np.ndarray, "contexts terms"]:
        """How much each of a variable's decoder outputs adds to the logit of each context."""
        if not self.tilted:
            return np.eye(self.contexts, dtype=np.float32)
        parents = np.arange(self.contexts)[:, None] >> np.arange(self.graph.width) & 1
        return np.c_[np.ones(self.contexts), _PARENT_TERM * parents].astype(np.float32)

    @property
    def outputs(self) -> int:
        return self.basis.shape[1] * len(self.columns)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        if not self.tilted:
            return {}
        totals = np.stack([(x == 0).sum(0), (x == 1).sum(0)], axis=1)[:, None] + 0.5
        log_counts = np.log(self.counts(x) + _PRIOR_COUNT * totals / totals.sum(2, keepdims=True))
        return {"logits": np.float32(log_counts[..., 1] - log_counts[..., 0]).T}

    def logits(self, theta: Theta, shared: Shared) -> Float[Array, "components contexts columns"]:
        terms = theta.reshape(len(theta), -1, len(self.columns))
        if not self.tilted:
            return terms
        tilts = (weight[:, None] * terms[:, j, None] for j, weight in enumerate(self.basis.T))
        return sum(tilts, shared["logits"])

    def log_tables(self, theta: Theta, shared: Shared) -> Tables:
        logits = self.logits(theta, shared).T
        return -softplus(jnp.stack([logits, -logits], axis=2))

    def family_log_likelihoods(self, theta: Theta, shared: Shared, states: States) -> Pairs:
        in_context = jax.nn.one_hot(self.context_of(states), self.contexts, axis=1)
        ones = in_context * (states == 1)[:, None]
        log_normalizer = pair_products(softplus(self.logits(theta, shared)), in_context)
        if not self.tilted:
            return pair_products(theta, ones) - log_normalizer
        features = (ones[:, :, None] * self.basis[..., None]).sum(1)
        common = (ones * shared["logits"]).sum((1, 2))
        return pair_products(theta, features) + common - log_normalizer
