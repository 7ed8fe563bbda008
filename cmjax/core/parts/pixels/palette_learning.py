"""Clustering images by which exact values they use within each bin."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.special import logsumexp

Images = Float[np.ndarray, "rows variables"]
Histograms = Float[np.ndarray, "rows values"]

_MOST_PALETTES, _ROWS_PER_PALETTE = 512, 32
_SWEEPS = 12
# Per bin, they pull a palette towards the pooled one. At first it has only one image of its own.
_IMAGINED_COUNT, _FIRST_IMAGINED_COUNT = 8, 128
_WORTH_MIXING = 0.002  # Nats per pixel. A table for each pixel gains about half of that.


class Palettes(NamedTuple):
    """`log p(value | bin)` under each palette, and the logarithm of each palette's weight."""

    log_palettes: Float[np.ndarray, "palettes values"]
    log_shares: Float[np.ndarray, " palettes"]

    def scores(self, histograms: Histograms) -> Float[np.ndarray, "rows palettes"]:
        return histograms @ self.log_palettes.T + self.log_shares


def fit_palettes(x: Images, edges: tuple[int, ...]) -> Palettes:
    return _clustered(_histograms(x, edges[-1]), edges)


def palettes_pay(x: Images, edges: tuple[int, ...]) -> bool:
    """Whether palettes beat one pooled table on held-out images, by two standard errors."""
    histograms = _histograms(x, edges[-1])
    train, held_out = np.delete(histograms, np.s_[::5], axis=0), histograms[::5]
    if len(train) < 2 * _ROWS_PER_PALETTE:
        return False
    plain = held_out @ np.log(pooled_within(train, edges)[0])
    gains = logsumexp(_clustered(train, edges).scores(held_out), axis=1) - plain
    return bool(gains.mean() - 2 * gains.std() / len(gains) ** 0.5 > _WORTH_MIXING * x.shape[1])


def pooled_within(histograms: Histograms, edges: tuple[int, ...]) -> Float[np.ndarray, "1 values"]:
    return within_bins(histograms.sum(0, np.float64, keepdims=True) + 0.5, edges)


def within_bins(counts: Histograms, edges: tuple[int, ...]) -> Histograms:
    return counts / np.add.reduceat(counts, edges[:-1], axis=1).repeat(np.diff(edges), axis=1)


def _histograms(x: Images, levels: int) -> Histograms:
    seen = (row[~np.isnan(row)].astype(np.intp) for row in x)
    return np.array([np.bincount(row, minlength=levels) for row in seen], np.float32)


def _clustered(histograms: Histograms, edges: tuple[int, ...]) -> Palettes:
    """Hard EM, starting from randomly chosen images."""
    rows, pooled = len(histograms), pooled_within(histograms, edges)

    def estimate(counts: Histograms, imagined: float, sizes: np.ndarray) -> Palettes:
        found = within_bins(counts + imagined * pooled, edges), (sizes + 0.1) / (sizes + 0.1).sum()
        return Palettes(*(np.log(each).astype(np.float32) for each in found))

    count = int(np.clip(rows // _ROWS_PER_PALETTE, 1, _MOST_PALETTES))
    first = np.random.default_rng(0).choice(rows, count, replace=False)
    found = estimate(histograms[first], _FIRST_IMAGINED_COUNT, np.ones(count))
    for _ in range(_SWEEPS):
        chosen = found.scores(histograms).argmax(1)
        members = sparse.csr_array((np.ones(rows), (chosen, np.arange(rows))), (count, rows))
        found = estimate(members @ histograms, _IMAGINED_COUNT, members.sum(1))
    return found
