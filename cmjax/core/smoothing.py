"""Smooth functions over a column's bins, and smoothed tables of counts."""

from itertools import product

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

Counts = Float[np.ndarray, " states"]
Table = Float[np.ndarray, "parent_states states"]

HEAVY_BINS = 4
_BANDWIDTHS = (0.008, 0.016, 0.032, 0.064, 0.13, 0.26)  # Of the whole range of bins.
_IMAGINED_ROWS = 4.0 ** np.arange(-5, 9)


def basis_size(bumps: int) -> int:
    return bumps + 2 + HEAVY_BINS


def basis(counts: Counts, bumps: int) -> Float[np.ndarray, "states functions"]:
    """Gaussian bumps, a line and a parabola in the Normal score, and the heaviest bins alone."""
    place, centers = _places(counts), np.linspace(0, 1, bumps)
    smooth = np.exp(-(((place[:, None] - centers) * (bumps - 1)) ** 2) / 2)
    score = ndtri(place)[:, None]
    heavy = np.zeros((len(counts), HEAVY_BINS))
    heaviest = np.argsort(-counts, kind="stable")[:HEAVY_BINS]
    heavy[heaviest, np.arange(len(heaviest))] = counts[heaviest] > 1.5 * np.median(counts)
    return np.hstack([smooth, score, (score**2 - 1) / 2, heavy])


def log_conditional(joint: Table, ordered: tuple[bool, bool]) -> Table:
    """`log p(b | a)` from counts, smoothed by as much as predicts left-out rows best.

    Neighbors in an ordered column lend each other their rows. That estimate is then the prior of
    each row of the table, and it counts for next to nothing where `a` fixes `b`.
    """
    above, own = joint.sum(1), joint.sum(0) + 0.5
    marginal = own / own.sum()
    independent, (a, b) = np.outer(above, marginal), np.nonzero(joint)
    best, best_score = np.log(np.broadcast_to(marginal, joint.shape)), -np.inf
    for bandwidth, pull in product(_BANDWIDTHS if any(ordered) else [0], (0.1, 1, 10)):
        if not len(a):
            break
        seen, foreseen = (
            _blurred(_blurred(t, above, bandwidth * ordered[0]).T, own, bandwidth * ordered[1]).T
            for t in (joint, independent)
        )
        if not any(ordered):
            seen = foreseen = np.ones(joint.shape) + 1e9
        prior = marginal * (seen + pull) / (foreseen + pull)
        total = prior.sum(1, keepdims=True)
        left_out = prior[a, b] * (1 - 1 / (seen[a, b] + pull)) / total[a, 0]
        # A state of the parent that one row has says nothing of how well such states predict.
        rows = _IMAGINED_ROWS[:, None]
        fits = np.log((joint[a, b] - 1 + rows * left_out) / (above[a] - 1 + rows)) @ joint[a, b]
        if fits.max() > best_score:
            imagined, best_score = _IMAGINED_ROWS[fits.argmax()], fits.max()
            best = np.log((joint + imagined * prior / total) / (above[:, None] + imagined))
    return best


def _places(counts: Counts) -> Counts:
    """Each bin's place in (0, 1). A heavy one keeps its neighbors at some distance."""
    widths = np.sqrt(counts + 1)
    return (np.cumsum(widths) - widths / 2) / widths.sum()


def _blurred(table: Table, counts: Counts, bandwidth: float) -> Table:
    if not bandwidth:
        return table
    place = _places(counts)
    return np.exp(-(((place[:, None] - place) / bandwidth) ** 2) / 2) @ table
