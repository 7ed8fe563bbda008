"""Binary variables."""

from dataclasses import dataclass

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
    def outputs(self) -> int:
        return (1 + self.graph.width if self.tilted else self.contexts) * len(self.columns)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        if not self.tilted:
            return {}
        totals = np.stack([(x == 0).sum(0), (x == 1).sum(0)], axis=1)[:, None] + 0.5
        log_counts = np.log(self.counts(x) + _PRIOR_COUNT * totals / totals.sum(2, keepdims=True))
        return {"logits": np.float32(log_counts[..., 1] - log_counts[..., 0]).T}

    def logits(self, theta: Theta, shared: Shared) -> Float[Array, "components contexts*columns"]:
        """Laid out context by context. Two axes keep XLA's loops long and vectorized."""
        if not self.tilted:
            return theta
        own, *per_parent = jnp.split(theta, 1 + self.graph.width, axis=1)
        tilts = [own]
        for term in per_parent:
            tilts += [tilt + _PARENT_TERM * term for tilt in tilts]
        return jnp.hstack(tilts) + shared["logits"].reshape(-1)

    def log_tables(self, theta: Theta, shared: Shared) -> Tables:
        logits = self.logits(theta, shared).reshape(len(theta), self.contexts, -1).T
        return -softplus(jnp.stack([logits, -logits], axis=2))

    def family_log_likelihoods(self, theta: Theta, shared: Shared, states: States) -> Pairs:
        contexts, x = self.context_of(states), (states == 1).astype(theta.dtype)
        if self.tilted and len(states) == 1:
            # Top-K gives each row components of its own, so only its own contexts matter.
            terms = jnp.split(theta * self._active_terms(contexts), 1 + self.graph.width, axis=1)
            logits = sum(terms, jnp.take_along_axis(shared["logits"], contexts.clip(0), axis=0))
            return (x * logits - (states >= 0) * softplus(logits)).sum(1, keepdims=True)

        in_context = jnp.hstack([contexts == c for c in range(self.contexts)]).astype(x.dtype)
        ones = in_context * jnp.tile(x, self.contexts)
        log_normalizer = pair_products(softplus(self.logits(theta, shared)), in_context)
        if not self.tilted:
            return pair_products(theta, ones) - log_normalizer
        features = self._active_terms(contexts) * jnp.tile(x, 1 + self.graph.width)
        common = pair_products(shared["logits"][None], ones)
        return pair_products(theta, features) + common - log_normalizer

    def _active_terms(self, contexts: States) -> Float[Array, "rows outputs"]:
        """How much of each decoder output goes into the logit that a row uses."""
        parents = [_PARENT_TERM * (contexts >> j & 1) for j in range(self.graph.width)]
        return jnp.hstack([jnp.ones(contexts.shape), *parents])
