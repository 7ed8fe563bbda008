"""Inference for every discrete leaf family and every width of graph."""

from abc import abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.graphs import messages
from cmjax.core.graphs.graph import Graph
from cmjax.core.parts.base import (
    Footprint,
    Pairs,
    Part,
    PerCell,
    Posterior,
    Rows,
    Shared,
    Theta,
    Where,
    allowed_values,
    discrete_posterior,
)
from cmjax.core.tools.numerics import EXACT, LOG_ZERO, pair_products

States = Int[Array, "rows columns"]  # -1 is missing.


@dataclass(frozen=True)
class Discrete(Part):
    """Discrete variables, each with a table `p(state | context)` over its parents' joint state.

    `shared` may hold `log_allowed`, of shape `(columns, values)`. It is added to the
    log-probability of each value that a gap might take, and nothing is normalized again.

    Attributes:
        graph: Parents, as positions in `columns`.
        tilted: Whether the decoder tilts one shared table, rather than giving whole tables.
    """

    graph: Graph
    tilted: bool

    @property
    @abstractmethod
    def states(self) -> int:
        """The number of states that all tables are padded to."""

    @abstractmethod
    def log_tables(self, theta: Theta, shared: Shared) -> messages.Tables: ...

    @abstractmethod
    def family_log_likelihoods(
        self, theta: Theta, shared: Shared, states: States, complete: bool
    ) -> Pairs:
        """The fast path: a sum of table entries, leaving out missing variables that are alone."""

    @property
    def contexts(self) -> int:
        return self.states**self.graph.width

    @property
    def form(self) -> str:
        width = self.graph.width
        return {0: "factorized", 1: "tree"}.get(width, f"junction tree of width {width}")

    def state_of(self, x: Rows) -> States:
        return jnp.where(jnp.isnan(x), -1, x).astype(jnp.int32)

    def context_of(self, states: States) -> States:
        """The joint state of each variable's parents, or -1 if it or one of them is missing."""
        padded = jnp.pad(states, ((0, 0), (0, 1)))
        context, observed = jnp.zeros_like(states), states >= 0
        for digit, parents in enumerate(self.graph.padded_parents.T):
            context += padded[:, parents] * self.states**digit
            observed &= padded[:, parents] >= 0
        return jnp.where(observed, context, -1)

    def restricted(self, shared: Shared, where: Where, tails: bool) -> Shared:
        return {**shared, "log_allowed": allowed_values(where, self.support)} if where else shared

    def allowed(self, shared: Shared) -> messages.Allowed:
        """The soft evidence on each state of a gap."""
        shape = len(self.columns), self.states
        if "log_allowed" not in shared:
            return jnp.zeros(shape)
        return jnp.maximum(shared["log_allowed"][: shape[0], : shape[1]], LOG_ZERO)

    def evidence(self, shared: Shared, x: Rows) -> messages.Evidence:
        return messages.evidence_of(self.allowed(shared), self.state_of(x))

    def footprint(self, complete: bool) -> Footprint:
        size = len(self.columns) * self.contexts * self.states
        if complete or self.graph.width == 0:
            return Footprint(row=size, component=3 * size, pair=4)
        # Message passing takes the rows in blocks of its own.
        kept = messages.routes_of(self.graph, self.states).kept
        return Footprint(len(self.columns) * self.states, 3 * size, pair=4, kept=kept)

    def factors(self, theta: Theta, shared: Shared) -> messages.Factors:
        return messages.Factors(self.log_tables(theta, shared))

    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        states = self.state_of(x)
        if self.graph.width and not complete:
            factors = self.factors(theta, shared)
            return messages.log_likelihoods(self.graph, factors, self.allowed(shared), states).T
        scores = self.family_log_likelihoods(theta, shared, states, complete)
        if complete or "log_allowed" not in shared:
            return scores
        masses = jax.nn.logsumexp(self._allowed_tables(theta, shared), axis=1)
        return scores + pair_products(masses.T, (states < 0).astype(masses.dtype))

    def log_conditionals(self, theta: Theta, shared: Shared, x: Rows) -> PerCell:
        if self.graph.width:
            return super().log_conditionals(theta, shared, x)
        states, tables = self.state_of(x), self.log_tables(theta, shared)[:, 0]
        entries = tables[np.arange(len(self.columns))[None], states]
        return jnp.where(states[..., None] < 0, 0, entries).transpose(2, 0, 1)

    def state_probabilities(
        self, theta: Theta, shared: Shared, x: Rows, weights: Pairs
    ) -> Float[Array, "rows columns states"]:
        states = self.state_of(x)
        if self.graph.width:
            factors, allowed = self.factors(theta, shared), self.allowed(shared)
            return messages.state_probabilities(self.graph, factors, allowed, states, weights.T)
        tables = jax.nn.softmax(self._allowed_tables(theta, shared), axis=1)
        mixed = jnp.einsum("nr,vkn->rvk", weights, tables, precision=EXACT)
        seen = jax.nn.one_hot(states, self.states) * weights.sum(0)[:, None, None]
        return jnp.where(states[..., None] < 0, mixed, seen)

    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        return discrete_posterior(self.state_probabilities(theta, shared, x, weights))

    def fill(
        self,
        theta: Float[Array, " outputs"],
        shared: Shared,
        x: Float[Array, " columns"],
        key: PRNGKeyArray | None,
    ) -> Float[Array, " columns"]:
        factors, evidence = self.factors(theta[None], shared), self.evidence(shared, x[None])
        return messages.choose_states(self.graph, factors, evidence[..., 0, 0], key).astype(x.dtype)

    def _allowed_tables(
        self, theta: Theta, shared: Shared
    ) -> Float[Array, "columns states components"]:
        """Of variables without parents."""
        return self.log_tables(theta, shared)[:, 0] + self.allowed(shared)[..., None]
