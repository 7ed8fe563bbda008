"""Inference for every discrete leaf family and every width of graph."""

from abc import abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core import messages
from cmjax.core.graph import Graph
from cmjax.core.numerics import EXACT, LOG_ZERO
from cmjax.core.parts.base import (
    Footprint,
    Pairs,
    Part,
    Posterior,
    Rows,
    Shared,
    Theta,
    discrete_posterior,
)

States = Int[Array, "rows columns"]  # -1 is missing.


@dataclass(frozen=True)
class Discrete(Part):
    """Discrete variables, each with a table `p(state | context)` over its parents' joint state.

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

    def evidence(self, x: Rows) -> Float[Array, "columns states rows 1"]:
        states = self.state_of(x).T[:, None, :, None]
        allowed = (states < 0) | (states == np.arange(self.states)[:, None, None])
        return jnp.where(allowed, 0.0, LOG_ZERO)

    def footprint(self, complete: bool) -> Footprint:
        size = len(self.columns) * self.contexts * self.states
        if complete or self.graph.width == 0:
            return Footprint(row=size, component=3 * size, pair=4)
        belief = self.states * (self.contexts if self.graph.width > 1 else 1)
        row, pair = len(self.columns) * self.states, (self.graph.slots + 4) * belief
        return Footprint(row, 3 * size, pair, kept=len(self.columns) * belief)

    def factors(self, theta: Theta, shared: Shared, x: Rows) -> messages.Factors:
        normalized = jnp.zeros((len(self.columns), 1, 1))
        return messages.Factors(self.log_tables(theta, shared), self.evidence(x), normalized)

    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        if complete or self.graph.width == 0:
            return self.family_log_likelihoods(theta, shared, self.state_of(x), complete)
        return messages.log_evidence(self.graph, self.factors(theta, shared, x)).T

    def state_probabilities(
        self, theta: Theta, shared: Shared, x: Rows, weights: Pairs
    ) -> Float[Array, "rows columns states"]:
        if self.graph.width == 0:
            tables = self.log_tables(theta, shared)
            mixed = jnp.einsum("nr,vkn->rvk", weights, jnp.exp(tables[:, 0]), precision=EXACT)
            states = self.state_of(x)
            seen = jax.nn.one_hot(states, self.states) * weights.sum(0)[:, None, None]
            return jnp.where(states[..., None] < 0, mixed, seen)
        marginals = messages.marginals(self.graph, self.factors(theta, shared, x), weights.T)
        return marginals.sum(3).transpose(2, 0, 1)

    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        return discrete_posterior(self.state_probabilities(theta, shared, x, weights))

    def fill(
        self,
        theta: Float[Array, " outputs"],
        shared: Shared,
        x: Float[Array, " columns"],
        key: PRNGKeyArray | None,
    ) -> Float[Array, " columns"]:
        factors = self.factors(theta[None], shared, x[None])
        return messages.choose_states(self.graph, factors, key).astype(x.dtype)
