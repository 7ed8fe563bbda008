"""Variables with any number of categories."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cmjax.core.messages import Tables
from cmjax.core.numerics import EXACT, pair_products
from cmjax.core.parts.base import Footprint, Pairs, Shared, Theta
from cmjax.core.parts.discrete import Discrete, States

_PADDING_LOGIT = -1e4  # Its exponential is zero, and it is small enough to multiply.
_PRIOR_COUNT = 1.0  # Per state.
_LARGEST_ONE_HOT = 12  # Longer tables are faster to look up than to multiply.


@dataclass(frozen=True)
class Categorical(Discrete):
    """A softmax over each variable's states.

    The decoder gives a logit per context and state. If `tilted`, it gives one per state only:
    `p(x | context) = exp(S[context, x] + t[x]) / Z[context]`, with a shared table `S`.

    Attributes:
        sizes: Each variable's number of states.
    """

    sizes: tuple[int, ...]

    @property
    def states(self) -> int:
        return max(self.sizes)

    @property
    def support(self) -> tuple[int, ...]:
        return self.sizes

    @property
    def outputs(self) -> int:
        return len(self.columns) * self.states * (1 if self.tilted else self.contexts)

    def footprint(self, complete: bool) -> Footprint:
        if not (complete and self.tilted):
            return super().footprint(complete)
        per_variable = min(self.states, _LARGEST_ONE_HOT) + min(self.contexts, _LARGEST_ONE_HOT)
        held = 3 * self.outputs + 2 * len(self.columns) * self.contexts
        return Footprint(row=len(self.columns) * per_variable, component=held, pair=4)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        if not self.tilted:
            return {}
        counts = self.counts(x)
        return {"logits": np.log(counts + _PRIOR_COUNT * self.states * self.backoff(counts))}

    def backoff(
        self, counts: Float[np.ndarray, "columns contexts states"]
    ) -> Float[np.ndarray, "#columns #contexts states"]:
        """What to expect in a context that is rarely seen."""
        totals = counts.sum(1, keepdims=True) + 0.5
        return totals / totals.sum(2, keepdims=True)

    def log_tables(self, theta: Theta, shared: Shared) -> Tables:
        logits = self._own_logits(theta)
        if self.tilted:
            logits += shared["logits"][..., None]
        return jax.nn.log_softmax(logits, axis=2)

    def family_log_likelihoods(self, theta: Theta, shared: Shared, states: States) -> Pairs:
        contexts = self.context_of(states)
        if not self.tilted or self.graph.width == 0:
            tables = self.log_tables(theta, shared).reshape(len(self.columns), -1, len(theta))
            return _look_up(tables, jnp.where(contexts < 0, -1, contexts * self.states + states))

        tilt = self._own_logits(theta)[:, 0]
        variables = np.arange(len(self.columns))
        if len(states) == 1:  # Top-K training pairs each row with components of its own.
            logits = shared["logits"][variables, contexts[0], :, None] + tilt
            return _look_up(jax.nn.log_softmax(logits, axis=1), states)
        table = jax.nn.log_softmax(shared["logits"], axis=2)
        tilt -= jax.lax.stop_gradient(tilt.max(1, keepdims=True))
        normalizers = jnp.matmul(jnp.exp(table), jnp.exp(tilt), precision=EXACT)
        common = table[variables, contexts, states].sum(1)
        return common + _look_up(tilt, states) - _look_up(jnp.log(normalizers + 1e-37), contexts)

    def _own_logits(self, theta: Theta) -> Float[Array, "columns #contexts states components"]:
        logits = theta.T.reshape(len(self.columns), -1, self.states, len(theta))
        real = np.arange(self.states) < np.array(self.sizes)[:, None]
        return logits if real.all() else jnp.where(real[:, None, :, None], logits, _PADDING_LOGIT)


def _look_up(
    tables: Float[Array, "columns entries components"], entries: Int[Array, "rows columns"]
) -> Pairs:
    """Sum one entry of each variable's table for each row. An entry of -1 adds nothing."""
    if len(entries) == 1:
        chosen = entries[0, :, None, None] == np.arange(tables.shape[1])[:, None]
        return jnp.where(chosen, tables, 0).sum((0, 1))[:, None]
    if tables.shape[1] <= _LARGEST_ONE_HOT:
        return pair_products(tables.transpose(2, 0, 1), jax.nn.one_hot(entries, tables.shape[1]))

    def add(total: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        table, entry = inputs
        found = table.at[jnp.maximum(entry, 0)].get(mode="promise_in_bounds")
        return total + jnp.where(entry[:, None] < 0, 0, found), None

    start = jnp.zeros((len(entries), tables.shape[2]), tables.dtype)
    return jax.lax.scan(add, start, (tables, entries.T))[0].T
