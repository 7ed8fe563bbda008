"""A small, quick mixture that stands in for the latent while a graph is being chosen.

Dependence that a latent explains needs no edge, so graphs are learned from what the pilot leaves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.special import logsumexp, softmax

from cmjax.core.graphs.graph import Graph
from cmjax.core.graphs.graph_learning import States, one_hot

_ITERATIONS = 20  # The pilot only ranks graphs, so it need not converge.
_ROWS_PER_COMPONENT = 200  # With fewer, it would explain away real edges by overfitting.
_MOST_CELLS = 2**23  # Bounds its time on large data.


@dataclass(frozen=True, eq=False)
class Pilot:
    """A factorized mixture, with its responsibilities for the rows that it was fitted to."""

    responsibilities: Float[np.ndarray, "rows components"]
    probabilities: Float[np.ndarray, "components variables states"]

    @cached_property
    def expected(self) -> Float[np.ndarray, "variables states rows"]:
        """Each cell's distribution, given its row's components."""
        return np.tensordot(self.probabilities, self.responsibilities, (0, 1))


def fit_pilot(states: States, count: int, *, most_components: int = 16) -> Pilot:
    """Fit by EM. `count` is the most states that a variable has."""
    components = int(np.clip(len(states) // _ROWS_PER_COMPONENT, 1, most_components))
    cells = one_hot(states, count).reshape(len(states), -1)
    scores = np.random.default_rng(0).normal(size=(len(states), components)).astype(np.float32)
    for _ in range(_ITERATIONS if components > 1 else 1):
        responsibilities = softmax(scores, axis=1)
        responsibilities[responsibilities < 1e-8] = 0  # Subnormal numbers are slow.
        counts = (responsibilities.T @ cells).reshape(components, -1, count) + 0.1
        probabilities = counts / counts.sum(2, keepdims=True)
        scores = cells @ np.log(probabilities).reshape(components, -1).T
        scores += np.log(responsibilities.sum(0) + 0.1)
    return Pilot(responsibilities, probabilities)


def parent_effects(
    pilot: Pilot, graph: Graph, states: States
) -> Float[np.ndarray, "variables contexts+1 states"]:
    """How many times more often each state occurs in each context than the pilot expects."""
    components, variables, count = pilot.probabilities.shape
    counts = _families(graph, states, count).T @ pilot.responsibilities
    counts = counts.reshape(variables, -1, count, components)
    foreseen = counts.sum(2) @ pilot.probabilities.transpose(1, 0, 2)
    return (counts.sum(3) + 0.5) / (foreseen + 0.5)


def held_out_score(pilot: Pilot, graph: Graph, train: States, valid: States) -> float:
    """Mean log-likelihood of `valid` once the pilot's components share the parents' effects."""
    components, _, count = pilot.probabilities.shape
    leaves = pilot.probabilities.transpose(1, 2, 0)[:, None]
    tables = leaves * parent_effects(pilot, graph, train)[..., None]
    log_tables = np.log(tables / tables.sum(2, keepdims=True)).reshape(-1, components)
    weights = pilot.responsibilities.mean(0)
    return float(logsumexp(_families(graph, valid, count) @ log_tables, 1, b=weights).mean())


def starting_logits(
    graph: Graph, states: States, count: int
) -> Float[np.ndarray, "variables contexts states"]:
    """Each state's frequency, times only so much of its parents' effect as a latent leaves.

    Plain conditional frequencies would count twice what the latent goes on to explain.
    """
    logits = np.log([np.bincount(column + 1, minlength=count + 1)[1:] + 0.5 for column in states.T])
    if graph.width == 0:
        return logits[:, None]
    some = states[:: -(-states.size // _MOST_CELLS)]
    return logits[:, None] + np.log(parent_effects(fit_pilot(some, count), graph, some)[:, :-1])


def _families(graph: Graph, states: States, count: int) -> sparse.csr_array:
    """One-hot (variable, context, state) per row. The last context means a parent is missing."""
    variables, contexts = len(graph), count**graph.width + 1
    parents = np.pad(states, ((0, 0), (0, 1)))[:, graph.padded_parents]
    context = np.zeros(states.shape, np.int32)
    for digit in range(graph.width):
        context += parents[..., digit].astype(np.int32) * count**digit
    context[(parents < 0).any(2)] = contexts - 1
    entries = (np.arange(variables, dtype=np.int32) * contexts + context) * count + states.clip(0)
    starts = np.arange(0, states.size + 1, variables)
    observed = (states >= 0).astype(np.float32).ravel()
    return sparse.csr_array(
        (observed, entries.ravel(), starts), (len(states), variables * contexts * count)
    )
