"""Binary variables."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cmjax.core.graphs.graph_learning import as_states
from cmjax.core.graphs.messages import Tables
from cmjax.core.graphs.pilot import starting_logits
from cmjax.core.parts.base import Footprint, Pairs, Shared, Theta
from cmjax.core.parts.discrete import Discrete, States
from cmjax.core.tools.lookups import in_cached_blocks, sum_entries
from cmjax.core.tools.numerics import EXACT, pair_products, softplus

_PARENT_TERM = 0.3  # Small, so that the contexts of a variable learn together at first.
_MOST_ONE_HOT_CONTEXTS = 8  # With more, looking up beats multiplying by zeros.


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

    def logits(self, theta: Theta, shared: Shared) -> list[Float[Array, "components columns"]]:
        """One array per context. Two axes keep XLA's loops long and vectorized."""
        if not self.tilted:
            return jnp.split(theta, self.contexts, axis=1)
        own, *per_parent = jnp.split(theta, 1 + self.graph.width, axis=1)
        tilts = [own]
        for term in per_parent:
            tilts += [tilt + _PARENT_TERM * term for tilt in tilts]
        return [tilt + table[None] for tilt, table in zip(tilts, shared["logits"], strict=True)]

    def log_tables(self, theta: Theta, shared: Shared) -> Tables:
        logits = jnp.hstack(self.logits(theta, shared)).reshape(len(theta), self.contexts, -1).T
        return -softplus(jnp.stack([logits, -logits], axis=2))

    def family_log_likelihoods(
        self, theta: Theta, shared: Shared, states: States, complete: bool
    ) -> Pairs:
        contexts, x = self.context_of(states), (states == 1).astype(theta.dtype)
        if not self.tilted:
            ones = self._one_hot(contexts) * jnp.tile(x, self.contexts)
            return pair_products(theta, ones) - self._normalizers(theta, shared, contexts, complete)

        if self._looks_up and len(states) > 1:
            return self._looked_up(theta, shared, contexts + self.contexts * states)

        active, terms = self._active_terms(contexts), 1 + self.graph.width
        if len(states) == 1:
            # Top-K gives each row components of its own, so only its own contexts matter.
            own = jnp.take_along_axis(shared["logits"], contexts.clip(0), axis=0)
            logits = sum(jnp.split(theta * active, terms, axis=1), own)
            return (x * logits - (states >= 0) * softplus(logits)).sum(1, keepdims=True)

        # A product, since the gradient of a look-up is a slow scatter.
        ones = self._one_hot(contexts) * jnp.tile(x, self.contexts)
        common = pair_products(shared["logits"][None], ones)
        tilts = pair_products(theta, active * jnp.tile(x, terms))
        return tilts + common - self._normalizers(theta, shared, contexts, complete)

    def _looked_up(self, theta: Theta, shared: Shared, entries: States) -> Pairs:
        def of_block(theta: Theta) -> Pairs:
            by_variable = theta.T.reshape(1 + self.graph.width, len(self.columns), -1)
            return sum_entries(entries, self._table, by_variable.swapaxes(0, 1), shared["logits"].T)

        return in_cached_blocks(of_block, theta, len(entries))

    def _normalizers(self, theta: Theta, shared: Shared, contexts: States, complete: bool) -> Pairs:
        """The sum of `softplus(logit)` over the contexts that each row is in."""
        first, *others = map(softplus, self.logits(theta, shared))
        if not complete:
            return pair_products(jnp.hstack([first, *others]), self._one_hot(contexts))
        # A variable is in its first context unless it is in another, so that one is no feature.
        total = pair_products(first, jnp.ones((1, len(self.columns))))
        for context, other in enumerate(others, 1):
            total += pair_products(other - first, (contexts == context).astype(other.dtype))
        return total

    def _one_hot(self, contexts: States) -> Float[Array, "rows contexts*columns"]:
        return jnp.hstack([contexts == c for c in range(self.contexts)]).astype(float)

    @property
    def _looks_up(self) -> bool:
        return self.tilted and self.contexts > _MOST_ONE_HOT_CONTEXTS

    def _table(
        self, terms: Float[Array, "terms components"], shared: Float[Array, " contexts"]
    ) -> Float[Array, "2*contexts components"]:
        """One variable's `log p(0 | context)` for each context, then its `log p(1 | context)`."""
        active = self._active_terms(jnp.arange(self.contexts)[:, None])
        logits = jnp.matmul(active, terms, precision=EXACT) + shared[:, None]
        normalizers = softplus(logits)
        return jnp.vstack([-normalizers, logits - normalizers])

    def _active_terms(self, contexts: States) -> Float[Array, "rows outputs"]:
        """How much of each decoder output goes into the logit that a row uses."""
        parents = [_PARENT_TERM * (contexts >> j & 1) for j in range(self.graph.width)]
        return jnp.hstack([jnp.ones(contexts.shape), *parents])
