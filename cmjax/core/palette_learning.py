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


def fit_palettes(x: Images, edges: tuple[int, ...]) -> Palettes:
    count = int(np.clip(len(x) // _ROWS_PER_PALETTE, 1, _MOST_PALETTES))
    return _clustered(_histograms(x, edges[-1]), edges, count)


def palettes_pay(x: Images, edges: tuple[int, ...]) -> bool:
    """Whether several palettes beat a single one on held-out images."""
    train, held_out = np.delete(x, np.s_[::5], axis=0), _histograms(x[::5], edges[-1])
    if len(train) < 2 * _ROWS_PER_PALETTE:
        return False
    single, several = (
        logsumexp(held_out @ found.log_palettes.T + found.log_shares, axis=1).mean()
        for found in (
            _clustered(_histograms(train, edges[-1]), edges, 1),
            fit_palettes(train, edges),
        )
    )
    return bool(several - single > _WORTH_MIXING * x.shape[1])


def _histograms(x: Images, levels: int) -> Histograms:
    seen = (row[~np.isnan(row)].astype(np.intp) for row in x)
    return np.array([np.bincount(row, minlength=levels) for row in seen], np.float32)


def _clustered(histograms: Histograms, edges: tuple[int, ...], count: int) -> Palettes:
    """Hard EM, starting from randomly chosen images."""

    def within_bins(counts: Histograms) -> Histograms:
        return counts / np.add.reduceat(counts, edges[:-1], axis=1).repeat(np.diff(edges), axis=1)

    def estimate(counts: Histograms, imagined: float, sizes: np.ndarray) -> Palettes:
        found = within_bins(counts + imagined * pooled), (sizes + 0.1) / (sizes + 0.1).sum()
        return Palettes(*(np.log(each).astype(np.float32) for each in found))

    rows = len(histograms)
    pooled = within_bins(histograms.sum(0, np.float64, keepdims=True) + 0.5)
    first = np.random.default_rng(0).choice(rows, count, replace=False)
    found = estimate(histograms[first], _FIRST_IMAGINED_COUNT, np.ones(count))
    for _ in range(_SWEEPS):
        chosen = (histograms @ found.log_palettes.T + found.log_shares).argmax(1)
        members = sparse.csr_array((np.ones(rows), (chosen, np.arange(rows))), (count, rows))
        found = estimate(members @ histograms, _IMAGINED_COUNT, members.sum(1))
    return found
