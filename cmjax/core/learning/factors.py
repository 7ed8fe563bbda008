"""A small table's circuit, fitted in NumPy: a `SmoothTree` whose tilts are linear in the latents.

This is factor analysis on top of the tree. A few thousand rows teach a decoder no more than that,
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
# Of the Normal priors on the weights. They are all that keeps the fit from learning single rows.
_SPREAD_OF_LOADINGS, _SPREAD_OF_MEANS, _SPREAD_OF_TABLES = 0.3, 0.55, 0.22
# The given columns' own likelihood counts so little that the factors go to the drawn ones.
_WEIGHT_OF_GIVEN = 0.1


def fit_factors(
    x: Float[np.ndarray, "rows variables"], support: Sizes, bins: int, given: int, seed: int
) -> Circuit:
    """The last `given` columns are known whenever the others are drawn, and each is a root."""
    structure = learn_table_structure(x, support, bins, given)
    (tree,) = structure.parts
    assert isinstance(tree, SmoothTree)
    shared = jax.tree.map(np.float32, tree.init(x[:, tree.columns]))
    nodes, latents = nodes_of(tree, shared), _latents(_COMPONENTS, seed)
    loss = _Loss(nodes, x, given, latents)
    start = np.random.default_rng(seed).normal(0, 0.3, loss.ends[-1])
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})

    theta = np.zeros((len(latents), tree.outputs), np.float32)
    for node, (coefficients, change) in zip(nodes, loss.decoded(found.x), strict=True):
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
        counts: Of the rows, weighted as in the loss.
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


class _Loss:
    """The negative log-posterior and its gradient, for weights in units of their prior spread."""

    def __init__(self, nodes: Sequence[Node], x: Matrix, given: int, latents: Matrix) -> None:
        states = [*(node.states(x) for node in nodes), np.zeros(len(x), int)]
        bases = [*(node.basis for node in nodes), np.zeros((1, 0), np.float32)]
        is_given = [node.column >= x.shape[1] - given for node in nodes]
        self.edges = [
            _Edge.of(node, own, bases[node.parent], states[node.parent], _WEIGHT_OF_GIVEN**known)
            for node, own, known in zip(nodes, states, is_given, strict=False)
        ]
        marks = sparse.hstack([edge.marks for edge in self.edges], "csr")
        self.terms = [(1.0, marks)]
        if given:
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
            block = block.reshape(-1, edge.basis.shape[1])
            found.append(
                ((self.features @ block[:width]).T, edge.above @ block[width:] @ edge.basis.T)
            )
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
            slopes.append(
                np.vstack([(of_tilt @ self.features).T, edge.above.T @ of_table]) @ edge.basis
            )
        return weights @ weights / 2 - score, weights - np.concatenate(slopes, axis=None)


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
