"""Binary variables."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cmjax.core.graph_learning import as_states
from cmjax.core.lookups import sum_entries
from cmjax.core.messages import Tables
from cmjax.core.numerics import EXACT, pair_products, softplus
from cmjax.core.parts.base import Footprint, Pairs, Shared, Theta
from cmjax.core.parts.discrete import Discrete, States
from cmjax.core.pilot import starting_logits

_PARENT_TERM = 0.3  # Small, so that the contexts of a variable learn together at first.
_MOST_ONE_HOT_CONTEXTS = 8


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

    def footprint(self, complete: bool) -> Footprint:
        if complete and self._looks_up:
            return Footprint(row=2 * self.outputs, component=3 * self.outputs, pair=4)
        return super().footprint(complete)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        if not self.tilted:
            return {}
        logits = starting_logits(self.graph, as_states(x), 2)
        return {"logits": (logits[..., 1] - logits[..., 0]).T}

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
        in_context = jnp.hstack([contexts == c for c in range(self.contexts)]).astype(x.dtype)
        ones = in_context * jnp.tile(x, self.contexts)
        if not self.tilted:
            return pair_products(theta, ones) - pair_products(softplus(theta), in_context)

        active, terms = self._active_terms(contexts), 1 + self.graph.width
        own = jnp.take_along_axis(shared["logits"], contexts.clip(0), axis=0)
        if len(states) == 1:
            # Top-K gives each row components of its own, so only its own contexts matter.
            logits = sum(jnp.split(theta * active, terms, axis=1), own)
            return (x * logits - (states >= 0) * softplus(logits)).sum(1, keepdims=True)

        if self._looks_up:
            by_variable = theta.T.reshape(terms, len(self.columns), -1).swapaxes(0, 1)
            normalizers = sum_entries(
                contexts, self._softplus_table, by_variable, shared["logits"].T
            )
            common = (x * own).sum(1)
        else:
            normalizers = pair_products(softplus(self.logits(theta, shared)), in_context)
            common = pair_products(shared["logits"][None], ones)[0]
        return pair_products(theta, active * jnp.tile(x, terms)) + common - normalizers

    @property
    def _looks_up(self) -> bool:
        return self.tilted and self.contexts > _MOST_ONE_HOT_CONTEXTS

    def _softplus_table(
        self, terms: Float[Array, "terms components"], shared: Float[Array, " contexts"]
    ) -> Float[Array, "contexts components"]:
        active = self._active_terms(jnp.arange(self.contexts)[:, None])
        return softplus(jnp.matmul(active, terms, precision=EXACT) + shared[:, None])

    def _active_terms(self, contexts: States) -> Float[Array, "rows outputs"]:
        """How much of each decoder output goes into the logit that a row uses."""
        parents = [_PARENT_TERM * (contexts >> j & 1) for j in range(self.graph.width)]
        return jnp.hstack([jnp.ones(contexts.shape), *parents])
