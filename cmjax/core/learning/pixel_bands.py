"""Choosing how wide a graph over grey pixels is, and where its bins end, from counts alone."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, xlogy

from cmjax.core.graphs.graph import Graph
from cmjax.core.graphs.graph_learning import as_states, bands
from cmjax.core.parts.pixels.binned import equal_mass_edges
from cmjax.names import ImageShape

# Widths and bins that fill the largest table. Drawings gain from width, and shading from bins.
_SIZES = (2, 16), (3, 8)
_COUNTED_CELLS = 2**20  # Each trial of an edge counts them all again.
_EDGE_MOVES = 16, -16, 6, -6, 2, -2, 1, -1  # In grey levels, from coarse to fine.
_IMAGINED_COUNT = 0.2  # Of the Dirichlet prior. More favors small tables.


class Bands(NamedTuple):
    graph: Graph
    edges: tuple[int, ...]


def best_bands(x: Float[np.ndarray, "rows variables"], shape: ImageShape, levels: int) -> Bands:
    """The likeliest width and direction under bins of equal mass, then with better edges."""
    x = np.asarray(x[:: -(-x.size // _COUNTED_CELLS)], np.float32)
    values = np.ascontiguousarray(as_states(x).T)
    histogram = np.bincount(values[values >= 0], minlength=levels)

    def score(candidate: Bands) -> float:
        return _log_evidence(candidate, values, histogram)

    best = max(
        (
            Bands(bands(shape, width, upright=upright), equal_mass_edges(x, bins, levels))
            for width, bins in _SIZES
            for upright in (True, False)
        ),
        key=score,
    )
    highest = score(best)
    for move in _EDGE_MOVES:
        for index in range(1, len(best.edges) - 1):
            while (
                best.edges[index - 1] < (edge := best.edges[index] + move) < best.edges[index + 1]
            ):
                moved = best._replace(edges=(*best.edges[:index], edge, *best.edges[index + 1 :]))
                if (found := score(moved)) <= highest:
                    break
                best, highest = moved, found
    return best


def _log_evidence(
    candidate: Bands, values: Int[np.ndarray, "variables rows"], histogram: Int[np.ndarray, " _"]
) -> float:
    """Of the values, if pixels whose parents lie alike share a table with a Dirichlet prior."""
    (graph, edges), bins = candidate, len(candidate.edges) - 1
    bin_of = np.repeat(np.arange(bins, dtype=np.int32), np.diff(edges))
    # A gap counts as the first bin, as does a parent that does not exist.
    states = np.pad(bin_of[values.clip(0)], ((0, 1), (0, 0)))
    parents, own = graph.padded_parents, np.arange(len(graph))[:, None]
    offsets = np.where(parents == len(graph), 0, parents - own)
    entries = np.unique(offsets, axis=0, return_inverse=True)[1].astype(np.int32)[:, None]
    size = (entries.max() + 1) * bins ** (graph.width + 1)
    for member in (*parents.T, own[:, 0]):
        entries = entries * bins + states[member]
    counts = np.bincount(entries[values >= 0], minlength=size).reshape(-1, bins)

    def log_rising(counts: Int[np.ndarray, "..."], start: float) -> float:
        return float((gammaln(counts + start) - gammaln(start)).sum())

    within = xlogy(histogram, histogram / np.bincount(bin_of, histogram).clip(1)[bin_of]).sum()
    totals = log_rising(counts.sum(1), bins * _IMAGINED_COUNT)
    return log_rising(counts, _IMAGINED_COUNT) - totals + float(within)
