"""Variables with any number of categories."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cmjax.core.graphs.graph_learning import as_states
from cmjax.core.graphs.messages import Factors, Tables, log_normalizer
from cmjax.core.graphs.pilot import starting_logits
from cmjax.core.parts.base import Estimates, Footprint, Pairs, Shared, Theta
from cmjax.core.parts.discrete import Discrete, States
from cmjax.core.tools import cpu
from cmjax.core.tools.lookups import in_cached_blocks, sum_entries
from cmjax.core.tools.numerics import pair_products

_PADDING_LOGIT = -1e4  # Its exponential is zero, and it is small enough to multiply.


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
        footprint, variables = super().footprint(complete), len(self.columns)
        if self.tilted:
            footprint = footprint._replace(component=3 * self.outputs)
        if complete or self.graph.width == 0:
            return footprint._replace(
                row=2 * variables * min(self.contexts * self.states, cpu.LARGEST_ONE_HOT)
            )
        return footprint

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        if not self.tilted:
            return {}
        return {"logits": starting_logits(self.graph, as_states(x), self.states)}

    def pack(self, shared: Shared, found: Estimates) -> Float[np.ndarray, "components outputs"]:
        """For independent variables without a shared table."""
        logits = np.log(found.probabilities(self.states))
        return logits.reshape(len(logits), -1)

    @property
    def draws_on_host(self) -> bool:
        return not (self.tilted or self.graph.width)

    def draw_on_host(
        self,
        theta: Float[np.ndarray, " outputs"],
        shared: Shared,
        rows: int,
        random: np.random.Generator,
    ) -> Float[np.ndarray, "rows columns"]:
        is_state = np.arange(self.states) < np.array(self.sizes)[:, None]
        logits = np.where(is_state, theta.reshape(is_state.shape), -np.inf)
        return (logits + random.gumbel(size=(rows, *logits.shape))).argmax(2)

    def shared_logits(self, shared: Shared) -> Float[Array, "columns contexts states"]:
        return shared["logits"]

    def log_tables(self, theta: Theta, shared: Shared) -> Tables:
        logits = self._own_logits(theta)
        if self.tilted:
            logits += self.shared_logits(shared)[None]
        return jnp.moveaxis(jax.nn.log_softmax(logits), 0, 3)

    def factors(self, theta: Theta, shared: Shared) -> Factors:
        if not self.tilted:
            return super().factors(theta, shared)
        return Factors(*self._table_and_tilt(theta, shared))

    def family_log_likelihoods(
        self, theta: Theta, shared: Shared, states: States, complete: bool
    ) -> Pairs:
        contexts = self.context_of(states)
        if len(states) == 1:
            return self._of_one_row(theta, shared, contexts[0], states[0])[:, None]
        if not self.tilted or self.graph.width == 0:
            tables = self.log_tables(theta, shared).reshape(len(self.columns), -1, len(theta))
            return _look_up(tables, jnp.where(contexts < 0, -1, contexts * self.states + states))
        table, _ = self._table_and_tilt(theta, shared)
        weights, by_column = jnp.exp(table), contexts.T
        # A child's context tells its anchor's state, so one look-up finds both of their terms.
        anchors, carriers = np.unique(self.graph.padded_parents[:, 0], return_index=True)
        carried = np.full(len(self.columns), len(self.columns))
        carried[carriers] = anchors
        leaves = np.setdiff1d(np.arange(len(self.columns)), anchors)

        def own_terms(theta: Theta) -> Pairs:
            _, tilt = self._table_and_tilt(theta, shared)
            above = jnp.pad(tilt, ((0, 1), (0, 0), (0, 0)))[carried]
            total = sum_entries(by_column.T, _tilt_less_normalizer, weights, jnp.exp(tilt), above)
            return total + _look_up(tilt[leaves], states[:, leaves])

        common = table[np.arange(len(self.columns))[None], contexts, states].sum(1)
        return common[None] + in_cached_blocks(own_terms, theta, len(states))

    def _of_one_row(
        self,
        theta: Theta,
        shared: Shared,
        contexts: Int[Array, " columns"],
        states: Int[Array, " columns"],
    ) -> Float[Array, " components"]:
        """Normalize only the contexts that occur. Top-K gives each row components of its own."""
        variables, logits = np.arange(len(self.columns)), self._own_logits(theta)
        logits = logits[:, :, 0] if logits.shape[2] == 1 else logits[:, variables, contexts]
        if self.tilted:
            logits += self.shared_logits(shared)[variables, contexts][None]
        chosen = jax.nn.log_softmax(logits.reshape(-1, self.states)).reshape(len(theta), -1)
        return (chosen * jax.nn.one_hot(states, self.states).reshape(1, -1)).sum(1)

    def _table_and_tilt(
        self, theta: Theta, shared: Shared
    ) -> tuple[
        Float[Array, "columns contexts states"],
        Float[Array, "columns states components"],
    ]:
        """`S` and `t`, scaled so that their exponentials are safe."""
        table = jax.nn.log_softmax(self.shared_logits(shared), axis=2)
        tilt = self._own_logits(theta)[:, :, 0]
        tilt = jnp.moveaxis(tilt - jax.lax.stop_gradient(tilt.max(2, keepdims=True)), 0, 2)
        return table, tilt

    def _own_logits(self, theta: Theta) -> Float[Array, "components columns #contexts states"]:
        logits = theta.reshape(len(theta), len(self.columns), -1, self.states)
        real = np.arange(self.states)[None] < np.array(self.sizes)[:, None]
        return logits if real.all() else jnp.where(real[None, :, None], logits, _PADDING_LOGIT)


def _tilt_less_normalizer(
    table: Float[Array, "contexts states"],
    tilt: Float[Array, "states components"],
    anchor_tilt: Float[Array, "states components"],
) -> Float[Array, "contexts components"]:
    normalizers = log_normalizer(table, tilt)
    by_anchor = normalizers.reshape(-1, *anchor_tilt.shape)
    return (anchor_tilt[None] - by_anchor).reshape(normalizers.shape)


def _look_up(
    tables: Float[Array, "columns entries components"], entries: Int[Array, "rows columns"]
) -> Pairs:
    """Sum one entry of each variable's table for each row. An entry of -1 adds nothing."""
    if tables.shape[1] <= cpu.LARGEST_ONE_HOT:
        return pair_products(tables.transpose(2, 0, 1), jax.nn.one_hot(entries, tables.shape[1]))
    return sum_entries(entries, lambda table: table, tables)
