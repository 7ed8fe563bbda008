"""Learning a graph from discrete data. Everywhere here, a state of -1 is missing."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy.special import xlogy

from cmjax.core.graphs.graph import Graph
from cmjax.names import ImageShape

States = Int[np.ndarray, "rows variables"]

_CELLS_PER_BLOCK = 2**24  # Bounds the memory of the one-hot rows.


def as_states(x: Float[ArrayLike, "rows variables"]) -> States:
    return np.nan_to_num(np.asarray(x, np.float32), nan=-1).astype(np.int16)


def one_hot(states: States, count: int) -> Float[np.ndarray, "rows variables states"]:
    return (states[..., None] == np.arange(count, dtype=states.dtype)).astype(np.float32)


def mutual_information(
    states: States, *, smoothing: float = 0.01
) -> Float[np.ndarray, "variables variables"]:
    """Mutual information of each pair, from the rows where both are observed."""
    rows, variables = states.shape
    count = max(int(states.max()) + 1, 1)
    joint = np.zeros((variables * count,) * 2, np.float32)
    step = max(1, _CELLS_PER_BLOCK // len(joint))
    for start in range(0, rows, step):
        block = one_hot(states[start : start + step], count).reshape(-1, len(joint))
        joint += block.T @ block

    information = np.zeros((variables, variables))
    for variable, counts in enumerate(joint.reshape(variables, count, variables, count)):
        smoothed = counts.transpose(0, 2, 1).astype(np.float64, order="C") + smoothing
        p = smoothed / smoothed.sum((0, 1))
        independent = p.sum(0, keepdims=True) * p.sum(1, keepdims=True)
        information[variable] = xlogy(p, p / independent).sum((0, 1))
    return information


def chow_liu(states: States, *, smoothing: float = 0.01) -> Graph:
    """The tree of greatest likelihood: a maximum spanning tree of mutual information."""
    parents = spanning_tree(mutual_information(states, smoothing=smoothing), root=0)
    return Graph(tuple((int(parent),) if parent >= 0 else () for parent in parents))


def spanning_tree(
    information: Float[np.ndarray, "variables variables"], root: int
) -> Int[np.ndarray, " variables"]:
    """Each variable's parent in the tree of greatest weight. The root has -1."""
    from scipy.sparse import csgraph

    # SciPy minimizes, and reads a zero as no edge.
    tree = csgraph.minimum_spanning_tree(np.triu(1 + information.max() - information, 1))
    return csgraph.breadth_first_order(tree, root, directed=False)[1].clip(-1)


def informative_neighbors(states: States, *, count: int = 24) -> list[Int[np.ndarray, " _"]]:
    """For each variable, those that it tells most about and those that tell most about it."""
    information = mutual_information(states)
    np.fill_diagonal(information, -1)
    chosen = np.zeros(information.shape, bool)
    np.put_along_axis(chosen, np.argsort(-information, axis=1)[:, :count], True, axis=1)
    return [np.flatnonzero(row) for row in chosen | chosen.T]


def pixel_neighbors(shape: ImageShape) -> list[Int[np.ndarray, " _"]]:
    """For each value of a flattened image, those in the 3 x 3 patch around it."""
    index = np.arange(np.prod(shape)).reshape(shape)
    return [
        index[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].ravel()
        for row, column, _ in np.ndindex(shape)
    ]


def bands(shape: ImageShape, width: int, *, upright: bool) -> Graph:
    """Cut an image into bands `width` values across, and chain each to the `width` before it.

    Growing greedily leaves ragged borders on a grid, which cut more neighbors apart.
    """
    index = np.arange(np.prod(shape)).reshape(shape)
    grid = (index if upright else index.swapaxes(0, 1)).reshape(shape[not upright], -1)
    parents: list[tuple[int, ...]] = [()] * index.size
    # Centered, so that the narrow leftover bands lie at the edges.
    for band in np.split(grid, range(grid.shape[1] % width // 2, grid.shape[1], width), axis=1):
        chain = band.ravel().tolist()
        for position, variable in enumerate(chain):
            parents[variable] = tuple(chain[max(position - width, 0) : position][::-1])
    return Graph(tuple(parents))


def junction_tree(
    states: States,
    neighbors: Sequence[Int[np.ndarray, " _"]],
    *,
    width: int,
    expected: Float[np.ndarray, "variables states rows"] | None = None,
    penalty: float = 6.0,
) -> Graph:
    """Grow a graph greedily, always placing the variable that gains most from some clique.

    Args:
        states: The data.
        neighbors: For each variable, those that may take it as their anchor.
        width: The most parents that a variable may have.
        expected: Another model's probabilities for each cell. With them, parents are chosen for
            what that model leaves unexplained.
        penalty: Nats that each further table entry must earn.
    """
    variables = states.shape[1]
    count = max(int(states.max()) + 1, 1) if expected is None else expected.shape[1]
    columns = np.ascontiguousarray(states.T)
    parents: list[tuple[int, ...]] = [()] * variables
    gains, placed = np.zeros(variables), np.zeros(variables, bool)

    for _ in range(variables):
        anchor = int(np.argmax(np.where(placed, -np.inf, gains)))
        placed[anchor] = True
        candidates = neighbors[anchor][~placed[neighbors[anchor]]]
        if not len(candidates):
            continue
        cells = columns[candidates, None]
        observed = (cells == np.arange(count, dtype=cells.dtype)[:, None]).astype(np.float32)
        if expected is None:
            totals = observed.sum(2, keepdims=True)
            baseline = totals / totals.sum(1, keepdims=True).clip(1)
        else:
            baseline = expected[candidates]
        predicted = baseline * (cells >= 0)
        for size in range(width):
            for others in combinations(parents[anchor], size):
                clique = (anchor, *others)
                gain = _gain(columns[list(clique)], observed, predicted, penalty)
                better = gain > gains[candidates]
                gains[candidates[better]] = gain[better]
                for variable in candidates[better]:
                    parents[variable] = clique
    return Graph(tuple(parents))


def _gain(
    clique: Int[np.ndarray, "parents rows"],
    observed: Float[np.ndarray, "candidates states rows"],
    predicted: Float[np.ndarray, "candidates states rows"],
    penalty: float,
) -> Float[np.ndarray, " candidates"]:
    """Penalized log-likelihood that each candidate gains from a table over the clique."""
    candidates, count, rows = observed.shape
    contexts = count ** np.arange(len(clique), dtype=np.int32) @ clique
    in_context = np.zeros((count ** len(clique), rows), np.float32)
    in_context[contexts.clip(0), np.arange(rows)] = (clique >= 0).all(0)
    seen, foreseen = (
        (cells.reshape(-1, rows) @ in_context.T).reshape(candidates, count, -1)
        for cells in (observed, predicted)
    )
    filled = seen.any(1).sum(1)
    entries = np.maximum((seen > 0).sum((1, 2)) - filled, filled)
    return xlogy(seen, seen / foreseen.clip(1e-6)).sum((1, 2)) - penalty * entries
