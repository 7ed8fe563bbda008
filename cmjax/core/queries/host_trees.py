"""Exact draws from a circuit of `fit_factors`, in NumPy, given the values of some roots."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cmjax.core.circuit import Circuit
from cmjax.core.parts.binned.on_host import Node, nodes_of
from cmjax.core.parts.binned.segments import Segments
from cmjax.core.parts.binned.smooth_tree import TILT_SCALE, SmoothTree

Values = Float[np.ndarray, " values"]
Rows = Float[np.ndarray, "rows variables"]
PerPiece = Float[np.ndarray, " pieces"]

_ROWS_AT_ONCE = 4096


class HostTrees:
    """Draws stay in the training range, as in `sample`. `among` limits variables to some values."""

    def __init__(self, circuit: Circuit, given: list[int], among: Mapping[int, Values]) -> None:
        (tree,) = circuit.structure.parts
        assert isinstance(tree, SmoothTree)
        self.nodes = nodes_of(tree, circuit.shared[0])
        self.roots_first = tree.layout.forest.leaves_first[::-1]
        self.pieces = [_Pieces.of(node, among.get(node.column)) for node in self.nodes]
        self.tables = [_exp(node.table) for node in self.nodes]
        self.log_weights = np.array(circuit.log_weights, float)
        theta = TILT_SCALE * np.asarray(circuit.theta, float)
        tilts = [_exp(theta[:, node.outputs] @ node.basis.T) for node in self.nodes]

        # A belief is a state's tilt, times the chance that all from there down is allowed.
        self.beliefs = [tilt.copy() for tilt in tilts]
        self.log_given = {}  # For each given root: what each of its states adds to a log-weight.
        for v in self.roots_first[::-1]:
            node, table, belief = self.nodes[v], self.tables[v], self.beliefs[v]
            normalizers = tilts[v] @ table.T
            if node.column in given:
                self.log_given[v] = _log(belief * table / normalizers).T
                continue
            belief *= np.bincount(self.pieces[v].state, self.pieces[v].mass, belief.shape[1])
            message = belief @ table.T / normalizers
            if node.parent < 0:
                self.log_weights += _log(message[:, 0])
            else:
                self.beliefs[node.parent] *= message

    def fill(self, x: Rows, random: np.random.Generator) -> Rows:
        """The rows with their given variables as they are, and all others drawn."""
        blocks = np.array_split(x.astype(np.float32), 1 + len(x) // _ROWS_AT_ONCE)
        return np.concatenate([self._fill(block, random) for block in blocks], dtype=float)

    def _fill(self, x: Rows, random: np.random.Generator) -> Rows:
        states = {-1: np.zeros(len(x), int)} | {v: self.nodes[v].states(x) for v in self.log_given}
        scores = np.tile(self.log_weights, (len(x), 1))
        for v, terms in self.log_given.items():
            scores += terms[states[v]]
        component = _choose(_exp(scores), random)
        for v in (v for v in self.roots_first if v not in self.log_given):
            node = self.nodes[v]
            weights = self.tables[v][states[node.parent]] * self.beliefs[v][component]
            states[v] = _choose(weights, random)
            x[:, node.column] = self.pieces[v].draw(states[v], random)
        return x


class _Pieces(NamedTuple):
    """The runs of equally likely values that a column may take, in the order of their states.

    Attributes:
        mass: Each one's share of its state.
    """

    state: Int[np.ndarray, " pieces"]
    mass: PerPiece
    start: PerPiece
    step: PerPiece
    size: PerPiece

    @classmethod
    def of(cls, node: Node, among: Values | None) -> "_Pieces":
        if not (segments := node.segments):
            labels = np.arange(len(node.basis)) if among is None else np.unique(among).astype(int)
            ones = np.ones(len(labels))
            return cls(labels, ones, labels, ones, ones)
        exact = Segments(*np.array(segments, float))
        size = np.rint((exact.end - exact.start) / exact.step) + 1
        found = cls(exact.bins.astype(int), np.exp(exact.log_mass), exact.start, exact.step, size)
        is_usual = segments.usual > 0
        if among is not None:
            places = segments.low.searchsorted(among.astype(np.float32), "right") - 1
            found, is_usual = found._take(places), is_usual[places]
            found = found._replace(
                mass=found.mass / found.size, start=among, size=np.ones(len(among))
            )
        kept = np.flatnonzero(is_usual | ~is_usual.any())
        return found._take(kept[found.state[kept].argsort(kind="stable")])

    def draw(self, states: Int[np.ndarray, " rows"], random: np.random.Generator) -> Values:
        shares = self.mass / np.bincount(self.state, self.mass)[self.state]
        ends = np.cumsum(shares)
        first, last = self.state.searchsorted(states), self.state.searchsorted(states, "right") - 1
        targets = (ends - shares)[first] + random.random(len(states))
        piece = self._take(ends.searchsorted(targets).clip(first, last))
        return piece.start + piece.step * np.floor(piece.size * random.random(len(states)))

    def _take(self, places: Int[np.ndarray, " _"]) -> "_Pieces":
        return _Pieces(*(field[places] for field in self))


def _choose(
    weights: Float[np.ndarray, "rows choices"], random: np.random.Generator
) -> Int[np.ndarray, " rows"]:
    sums = weights.cumsum(1)
    return (sums[:, :-1] <= random.random((len(sums), 1)) * sums[:, -1:]).sum(1)


def _exp(logits: Float[np.ndarray, "rows choices"]) -> Float[np.ndarray, "rows choices"]:
    """With each row scaled to a peak of one."""
    return np.exp(logits - logits.max(1, keepdims=True), dtype=float)


def _log(x: np.ndarray) -> np.ndarray:
    return np.log(x.clip(1e-300))
