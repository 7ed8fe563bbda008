"""Smooth functions over a column's bins, and smoothed tables of counts."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

Counts = Float[np.ndarray, " states"]
Table = Float[np.ndarray, "parent_states states"]

HEAVY_BINS = 4  # Each can be tilted alone, and costs the decoder an output.
_BANDWIDTHS = (0.008, 0.016, 0.032, 0.064, 0.13, 0.26)  # Of the whole range of bins.
_PULLS = (0.1, 1, 10)  # Imagined rows that speak for independence.
_IMAGINED_ROWS = 4.0 ** np.arange(-5, 9)  # The strengths of a prior that are tried.
_WORTH_ITS_OWN = 5.0  # Nats.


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
    a, b = np.nonzero(joint)
    rows, totals, imagined = joint[a, b], joint.sum(1), _IMAGINED_ROWS[:, None]
    starts, priors, scores = np.flatnonzero(np.diff(a, prepend=-1)), [], []
    for prior, left_out in _priors(joint, ordered):
        own = np.log((rows - 1 + imagined * left_out[a, b]) / (totals[a] - 1 + imagined)) * rows
        scores.append(np.zeros((len(imagined), len(joint))))
        scores[-1][:, a[starts]] = np.add.reduceat(own, starts, axis=1) if len(a) else 0
        priors.append(prior)
    which, strength = np.divmod(_choices(np.vstack(scores)), len(imagined))
    best = joint + imagined[strength] * np.array(priors)[which, np.arange(len(joint))]
    return np.log(best / best.sum(1, keepdims=True))


def _choices(scores: Float[np.ndarray, "settings parent_states"]) -> Int[np.ndarray, " _"]:
    """The rows of a table share one setting, but for those that another suits far better."""
    of_own = scores.max(0) - _WORTH_ITS_OWN
    shared = np.maximum(scores, of_own).sum(1).argmax()
    return np.where(of_own > scores[shared], scores.argmax(0), shared)


def _priors(joint: Table, ordered: tuple[bool, bool]) -> Iterator[tuple[Table, Table]]:
    """Smooth estimates of `p(b | a)`, each also as it would be without one row of the cell."""
    above, own = joint.sum(1), joint.sum(0) + 0.5
    marginal = own / own.sum()
    if not any(ordered):
        yield (np.broadcast_to(marginal, joint.shape),) * 2
        return
    for bandwidth in _BANDWIDTHS:
        down, across = (bandwidth if is_ordered else 0 for is_ordered in ordered)
        seen, foreseen = (
            _blurred(_blurred(table, above, down).T, own, across).T
            for table in (joint, np.outer(above, marginal))
        )
        for pull in _PULLS:
            prior = marginal * (seen + pull) / (foreseen + pull)
            prior /= prior.sum(1, keepdims=True)
            yield prior, prior * (1 - 1 / (seen + pull))


def _places(counts: Counts) -> Counts:
    """Each bin's place in (0, 1). A heavy one keeps its neighbors at some distance."""
    widths = np.sqrt(counts + 1)
    return (np.cumsum(widths) - widths / 2) / widths.sum()


def _blurred(table: Table, counts: Counts, bandwidth: float) -> Table:
    if not bandwidth:
        return table
    place = _places(counts)
    return np.exp(-(((place[:, None] - place) / bandwidth) ** 2) / 2) @ table
