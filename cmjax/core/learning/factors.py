"""A small table's circuit, fitted in NumPy: a `SmoothTree` whose tilts are linear in the latents.

This is factor analysis on top of the tree. A small table teaches a decoder hardly more than that,
and compiling its programs would take many times as long as this fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import optimize, sparse
from scipy.special import ndtri

from cmjax.core.circuit import Circuit
from cmjax.core.learning.tables import learn_table_structure
from cmjax.core.parts.binned.on_host import Node, States, nodes_of
from cmjax.core.parts.binned.smooth_tree import TILT_SCALE, SmoothTree
from cmjax.core.tools.support import Sizes

Matrix = Float[np.ndarray, "_ _"]
Flat = Float[np.ndarray, " parameters"]

_COMPONENTS, _FACTORS, _STEPS = 128, 8, 50
# Of the Normal priors on the weights.
_SPREAD_OF_LOADINGS, _SPREAD_OF_MEANS, _SPREAD_OF_TABLES = 0.3, 0.55, 0.35
# The given columns' own likelihood counts so little that the factors go to the drawn ones.
_WEIGHT_OF_GIVEN = 0.1
# The weights get the first scale that scores within so many nats per held-out cell of the best.
_SCALES, _SLACK = (1, 0.5, 0), 0.01


def fit_factors(
    x: Float[np.ndarray, "rows variables"],
    valid: Float[np.ndarray, "held_out variables"],
    support: Sizes,
    bins: int,
    given: int,
    seed: int,
) -> Circuit:
    """The last `given` columns are known whenever the others are drawn, and each is a root."""
    structure = learn_table_structure(x, support, bins, given)
    (tree,) = structure.parts
    assert isinstance(tree, SmoothTree)
    shared = jax.tree.map(np.float32, tree.init(x[:, tree.columns]))
    nodes, latents = nodes_of(tree, shared), _latents(_COMPONENTS, seed)
    of_training, of_held_out = (_Likelihood(nodes, rows, given, latents) for rows in (x, valid))
    found = _most_probable(of_training, seed)
    # In a short and wide table, the factors can learn single rows despite their prior.
    scores = np.array([of_held_out(scale * found)[0] for scale in _SCALES])
    weights = _SCALES[np.argmax(scores >= scores.max() - _SLACK * valid.size)] * found

    theta = np.zeros((len(latents), tree.outputs), np.float32)
    for node, (coefficients, change) in zip(nodes, of_training.decoded(weights), strict=True):
        theta[:, node.outputs] = coefficients.T / TILT_SCALE
        node.table[:] += change[:-1]
    arrays = _even(len(latents)), theta, (tree.with_fixed(shared),), latents
    return Circuit(structure, *jax.device_put(arrays))


def with_components(circuit: Circuit, count: int, seed: int) -> Circuit:
    """A circuit of `fit_factors` at so many other points."""
    latents = _latents(count, seed)
    before, after = (np.c_[np.ones(len(z)), z] for z in (circuit.latents, latents))
    theta = after @ np.linalg.lstsq(before, np.asarray(circuit.theta))[0]
    log_weights, theta, latents = jax.device_put((_even(count), np.float32(theta), latents))
    return circuit.replace(log_weights=log_weights, theta=theta, latents=latents)


class _Edge(NamedTuple):
    """A column under its parent, whose gap is one more state, with the column's own rates.

    That stands in for summing the parent out.

    Attributes:
        above: The basis of the table's change along the parent's states.
        counts: Of the rows, weighted as in the likelihood.
        marks: Each row's state and then its parent's, one-hot, unless the row has a gap here.
    """

    table: Float[np.ndarray, "parent_states states"]
    basis: Float[np.ndarray, "states functions"]
    above: Float[np.ndarray, "parent_states parent_functions"]
    counts: Float[np.ndarray, "parent_states states"]
    marks: sparse.csr_array

    @classmethod
    def of(cls, node: Node, own: States, above: Matrix, parent: States, weight: float) -> "_Edge":
        own_marks = _one_hot(own, len(node.basis))
        parent = np.where(own < 0, -1, parent % (len(above) + 1))
        parent_marks = _one_hot(parent, len(above) + 1)
        return cls(
            table=np.vstack([node.table, np.log(own_marks.sum(0) + 0.1)]),
            basis=node.basis,
            above=np.pad(above, ((0, 1), (0, 0))) * _SPREAD_OF_TABLES,
            counts=weight * (parent_marks.T @ own_marks).toarray(),
            marks=sparse.hstack([own_marks, parent_marks], "csr"),
        )


class _Likelihood:
    """The rows' log-likelihood and its gradient, for weights in units of their prior spread."""

    def __init__(self, nodes: Sequence[Node], x: Matrix, given: int, latents: Matrix) -> None:
        # A root's parent, at -1, has one state.
        states = [*(node.states(x) for node in nodes), np.zeros(len(x), int)]
        bases = [*(node.basis for node in nodes), np.zeros((1, 0), np.float32)]
        is_given = [node.column >= x.shape[1] - given for node in nodes]
        weights = [_WEIGHT_OF_GIVEN if each else 1 for each in is_given]
        self.edges = [
            _Edge.of(node, own, bases[node.parent], states[node.parent], weight)
            for node, own, weight in zip(nodes, states, weights, strict=False)
        ]
        marks = sparse.hstack([edge.marks for edge in self.edges], "csr")
        self.terms = [(1.0, marks)]
        if given:  # Most of the given columns' likelihood is taken out again.
            kept = np.repeat(is_given, [edge.marks.shape[1] for edge in self.edges])
            self.terms.append((_WEIGHT_OF_GIVEN - 1, marks @ sparse.diags_array(kept, dtype="f")))
        means = np.full((len(latents), 1), _SPREAD_OF_MEANS, np.float32)
        self.features = np.hstack([means, _SPREAD_OF_LOADINGS * latents])
        heights = [self.features.shape[1] + edge.above.shape[1] for edge in self.edges]
        self.ends = np.cumsum(np.multiply(heights, [edge.basis.shape[1] for edge in self.edges]))

    def decoded(self, weights: Flat) -> list[tuple[Matrix, Matrix]]:
        """For each column, the coefficients of its tilts and the change to its table."""
        found, width = [], self.features.shape[1]
        blocks = np.split(weights.astype(np.float32), self.ends[:-1])
        for edge, block in zip(self.edges, blocks, strict=True):
            of_tilts, of_table = np.split(block.reshape(-1, edge.basis.shape[1]), [width])
            found.append(((self.features @ of_tilts).T, edge.above @ of_table @ edge.basis.T))
        return found

    def __call__(self, weights: Flat) -> tuple[float, Flat]:
        score, potentials, factors = 0.0, [], []
        for edge, (coefficients, change) in zip(self.edges, self.decoded(weights), strict=True):
            tilt, table = edge.basis @ coefficients, edge.table + change
            tilt, table = tilt - tilt.max(0), table - table.max(1, keepdims=True)
            score += float((edge.counts * table).sum())
            exp_tilt, exp_table = np.exp(tilt), np.exp(table)
            z = exp_table @ exp_tilt + 1e-30
            potentials += [tilt, -np.log(z)]
            factors.append((exp_tilt, exp_table, z))

        stacked = np.vstack(potentials)
        expected = np.zeros_like(stacked)  # The rows of each state in each component.
        for weight, marks in self.terms:
            log_evidence, posterior = _posterior(marks @ stacked)
            score, expected = score + weight * log_evidence, expected + weight * marks.T @ posterior

        slopes, parts = [], np.split(expected, np.cumsum([len(each) for each in potentials])[:-1])
        for edge, (exp_tilt, exp_table, z), own, above in zip(
            self.edges, factors, parts[::2], parts[1::2], strict=True
        ):
            of_tilt = own - exp_tilt * (exp_table.T @ (above / z))
            of_table = edge.counts - exp_table * (above / z @ exp_tilt.T)
            by_state = np.vstack([(of_tilt @ self.features).T, edge.above.T @ of_table])
            slopes.append(by_state @ edge.basis)
        return score, np.concatenate(slopes, axis=None)


def _most_probable(likelihood: _Likelihood, seed: int) -> Flat:
    def loss_and_gradient(weights: Flat) -> tuple[float, Flat]:
        score, slopes = likelihood(weights)
        return weights @ weights / 2 - score, weights - slopes

    start = np.random.default_rng(seed).normal(0, 0.3, likelihood.ends[-1])  # Zero is a saddle.
    limit = {"maxiter": _STEPS}
    return optimize.minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=limit).x


def _posterior(scores: Float[np.ndarray, "rows components"]) -> tuple[float, Matrix]:
    """The rows' total log-evidence, and each row's weights of the components."""
    peaks = scores.max(1, keepdims=True)
    odds = np.exp((scores - peaks).clip(-40))  # Subnormal floats would be slow.
    totals = odds.sum(1, keepdims=True)
    return float((np.log(totals) + peaks).sum(dtype=float)), odds / totals


def _one_hot(states: States, size: int) -> sparse.csr_array:
    rows = np.flatnonzero(states >= 0)
    ones = np.ones(len(rows), np.float32)
    return sparse.csr_array((ones, (rows, states[rows])), (len(states), size))


def _latents(count: int, seed: int) -> Float[np.ndarray, "components factors"]:
    from scipy.stats import qmc

    points = qmc.Halton(_FACTORS, seed=seed).random(count)
    return ndtri(points.clip(1e-6, 1 - 1e-6)).astype(np.float32)


def _even(count: int) -> Float[np.ndarray, " components"]:
    return np.full(count, -np.log(count), np.float32)
