"""Take the noise out of a column's counts, since noise is what a model remembers of its rows.

A smooth density is fitted through the cells. Each value's count is then shrunk towards it, by as
much as the counts scatter no more than chance would have them. A heap is left as it is.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import gammaln, pdtrc

PerCell = Float[np.ndarray, " cells"]
PerValue = Float[np.ndarray, " values"]

_STIFFNESSES = 4.0 ** np.arange(-2, 14)
_IMAGINED_ROWS = 4.0 ** np.arange(-6, 7)  # The strengths of the smooth density that are tried.
_FALSE_HEAPS = 0.01  # Expected in a column that has none.
_PEELINGS = 3  # Each heap that is set aside lowers the density around it, and may show another.
_FEWEST_CELLS = 4


def shrunk_counts(
    counts: Int[np.ndarray, " values"],
    cell: Int[np.ndarray, " values"],
    points: PerCell,
    cluster: Int[np.ndarray, " cells"],
    is_atom: Bool[np.ndarray, " values"],
) -> tuple[PerValue, PerCell]:
    """The rows to expect at each value, and in each cell at a grid point that no row has.

    Args:
        cell: That of each value.
        points: How many grid points each cell has.
        cluster: That of each cell. The density may jump from one to the next.
        is_atom: The values that may be heaps.
    """
    is_heap = np.zeros(len(counts), bool)
    for _ in range(_PEELINGS):
        room = points - np.bincount(cell, is_heap, len(points))
        rows = np.bincount(cell, counts * ~is_heap, len(points))
        density = _smooth_density(rows, room, cluster)
        chance = pdtrc(counts - 1, density[cell])
        if not (found := is_atom & ~is_heap & (chance * len(counts) < _FALSE_HEAPS)).any():
            break
        is_heap |= found
    unseen = points - np.bincount(cell, minlength=len(points))
    own = ~is_heap & (density[cell] > 0)
    imagined = _best_strength(counts[own], density[cell][own], unseen, density)
    trust = density / (density + imagined)
    return np.where(own, trust[cell] * (counts + imagined), counts), trust * imagined


def _smooth_density(rows: PerCell, points: PerCell, cluster: Int[np.ndarray, " cells"]) -> PerCell:
    """Rows per grid point. It is 0 in an empty cell."""
    density = rows / points.clip(1)
    for each in np.unique(cluster):
        if len(own := np.flatnonzero((cluster == each) & (rows > 0))) >= _FEWEST_CELLS:
            smooth = np.exp(_smoothed(np.log(density[own]), rows[own]))
            density[own] = smooth * rows[own].sum() / (smooth @ points[own])
    return density


def _smoothed(logs: PerCell, rows: PerCell) -> PerCell:
    """Whittaker's smoother, with the stiffness that has the least risk by Mallows' Cp.

    The logarithm of a count of `n` rows has the variance `1 / n`.
    """
    roots = np.sqrt(rows)
    places = np.cumsum(roots) - roots / 2
    slopes = np.diff(np.eye(len(logs)), axis=0) / np.diff(places)[:, None]
    bends = np.diff(slopes, axis=0) * roots.mean() ** 2 / roots
    roughness, shapes = np.linalg.eigh(bends.T @ bends)
    parts = shapes.T @ (roots * logs)
    kept = 1 / (1 + _STIFFNESSES[:, None] * roughness.clip(0))
    risks = (((1 - kept) * parts) ** 2 + 2 * kept).sum(1)
    return shapes @ (kept[risks.argmin()] * parts) / roots


def _best_strength(
    counts: np.ndarray, expected: PerValue, unseen: PerCell, density: PerCell
) -> float:
    """That of the Gamma prior on each grid point's rate under which the counts are likeliest."""
    imagined = _IMAGINED_ROWS[:, None]
    of_seen = gammaln(counts + imagined) - gammaln(imagined) - counts * np.log(expected + imagined)
    of_seen -= imagined * np.log1p(expected / imagined)
    of_unseen = -imagined * np.log1p(density / imagined) * unseen
    return float(_IMAGINED_ROWS[(of_seen.sum(1) + of_unseen.sum(1)).argmax()])
