"""A discrete graph whose variables also have numeric children."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cmjax.core.graphs import messages
from cmjax.core.parts.base import (
    Cdf,
    Footprint,
    Pairs,
    Part,
    Posterior,
    Rows,
    Shared,
    Theta,
    Where,
    allowed_values,
    discrete_posterior,
)
from cmjax.core.parts.discrete import Discrete
from cmjax.core.parts.normals.normal import Normal


@dataclass(frozen=True)
class MixedTree(Part):
    """Each numeric variable has one Normal per state of its host, a discrete variable.

    An observed number is then soft evidence on its host, and messages pass as in any graph.

    Attributes:
        columns: The tree's columns, then the numeric ones.
        hosts: Each numeric variable's parent, as a position in the tree.
    """

    tree: Discrete
    numeric: Normal
    hosts: tuple[int, ...]

    fixed = Normal.fixed

    def describe(self) -> str:
        return f"{self.tree.describe()}, with {len(self.hosts)} numeric children"

    @property
    def outputs(self) -> int:
        return self.tree.outputs + self.tree.states * self.numeric.outputs

    @property
    def support(self) -> tuple[int, ...]:
        return self.tree.support + self.numeric.support

    def footprint(self, complete: bool) -> Footprint:
        row, component, pair, kept = self.tree.footprint(complete)
        cells = 4 * self.tree.states * len(self.columns)
        if not complete:  # Numbers make each row's messages its own, so all are passed at once.
            routes = messages.routes_of(self.tree.graph, self.tree.states)
            pair += (routes.slots + 4) * routes.box_size
        return Footprint(row + cells, component + cells, pair + cells, kept)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        discrete, numeric = np.split(x, [len(self.tree.columns)], axis=1)
        return {**self.tree.init(discrete), **self.numeric.init(numeric)}

    def restricted(self, shared: Shared, where: Where, tails: bool) -> Shared:
        labels = len(self.tree.columns)
        self.numeric.restricted(shared, {v - labels: where[v] for v in where if v >= labels}, tails)
        if not where:
            return shared
        return {**shared, "log_allowed": allowed_values(where, tuple(n or 1 for n in self.support))}

    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        if not complete:
            return messages.log_evidence(self.tree.graph, *self._factors(theta, shared, x)).T
        (tree_theta, _), (discrete, _) = self._split(theta, x)
        host_state = jax.nn.one_hot(
            self.tree.state_of(discrete)[:, self.hosts].T, self.tree.states, axis=1
        )
        numeric = (self._densities(theta, shared, x) * host_state[..., None]).sum((0, 1))
        return self.tree.log_likelihoods(tree_theta, shared, discrete, complete) + numeric.T

    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        (_, leaves), (_, numeric) = self._split(theta, x)
        probabilities, leaf_weights = self._marginals(theta, shared, x, weights)
        of_tree = discrete_posterior(probabilities)
        of_numeric = self.numeric.posterior(leaves, shared, numeric, leaf_weights)
        return Posterior(
            jnp.pad(probabilities, ((0, 0), (0, len(self.hosts)), (0, 0))),
            jnp.hstack([of_tree.mean, of_numeric.mean]),
            jnp.hstack([of_tree.variance, of_numeric.variance]),
        )

    def cdf(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Cdf:
        (_, leaves), (_, numeric) = self._split(theta, x)
        probabilities, leaf_weights = self._marginals(theta, shared, x, weights)
        of_numbers = self.numeric.cdf(leaves, shared, numeric, leaf_weights)

        def below(at: Rows) -> Rows:
            labels, numbers = self._split(theta, at)[1]
            of_labels = self.tabulated_cdf(shared, probabilities, labels)
            return jnp.hstack([of_labels, of_numbers(numbers)])

        return below

    def log_reference(self, shared: Shared, x: Rows) -> Rows:
        labels = len(self.tree.columns)
        return jnp.pad(self.numeric.log_reference(shared, x[:, labels:]), ((0, 0), (labels, 0)))

    def fill(
        self,
        theta: Float[Array, " outputs"],
        shared: Shared,
        x: Float[Array, " columns"],
        key: PRNGKeyArray | None,
    ) -> Float[Array, " columns"]:
        (_, leaves), (_, numeric) = self._split(theta[None], x[None])
        factors, evidence = self._factors(theta[None], shared, x[None])
        evidence = evidence[..., 0, 0]
        tree_key, numeric_key = (None, None) if key is None else jax.random.split(key)
        if key is None:  # A missing number adds the height of its peak to its host's score.
            peaks = self.numeric.log_peaks(leaves, shared) * jnp.isnan(numeric)
            evidence = evidence.at[np.array(self.hosts)].add(peaks.T)
        states = messages.choose_states(self.tree.graph, factors, evidence, tree_key)
        drawn = jax.vmap(lambda leaf: self.numeric.fill(leaf, shared, numeric[0], numeric_key))(
            leaves
        )
        return jnp.hstack([states, drawn[states[np.array(self.hosts)], np.arange(len(self.hosts))]])

    def _split(self, theta: Theta, x: Rows) -> tuple[tuple[Theta, Theta], tuple[Rows, Rows]]:
        """The tree's and the numeric share of each. Numeric rows are (component, host state)."""
        outputs, columns = self.tree.outputs, len(self.tree.columns)
        leaves = theta[:, outputs:].reshape(-1, self.numeric.outputs)
        return (theta[:, :outputs], leaves), (x[:, :columns], x[:, columns:])

    def _densities(
        self, theta: Theta, shared: Shared, x: Rows
    ) -> Float[Array, "numeric states rows components"]:
        (_, leaves), (_, numeric) = self._split(theta, x)
        cells = self.numeric.cell_log_densities(leaves, shared, numeric)
        return cells.reshape(len(theta), self.tree.states, *numeric.shape).transpose(3, 1, 2, 0)

    def _factors(
        self, theta: Theta, shared: Shared, x: Rows
    ) -> tuple[messages.Factors, messages.Evidence]:
        (tree_theta, _), (discrete, _) = self._split(theta, x)
        densities = self._densities(theta, shared, x)
        soft = jax.ops.segment_sum(densities, np.array(self.hosts), len(self.tree.columns))
        return self.tree.factors(tree_theta, shared), self.tree.evidence(shared, discrete) + soft

    def _marginals(
        self, theta: Theta, shared: Shared, x: Rows, weights: Pairs
    ) -> tuple[Float[Array, "rows discrete states"], Float[Array, "leaves rows numeric"]]:
        """The discrete posteriors, and the weight of each of a numeric variable's Normals."""
        joint = messages.marginals(self.tree.graph, *self._factors(theta, shared, x), weights.T)
        of_hosts = joint[np.array(self.hosts)].transpose(3, 1, 2, 0)
        return joint.sum(3).transpose(2, 0, 1), jax.lax.collapse(of_hosts, 0, 2)
