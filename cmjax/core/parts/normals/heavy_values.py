"""What a smooth density misses in a column of numbers: its heavy values, grid and limits."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cmjax.core.parts.binned import binning
from cmjax.core.parts.binned.binning import Values
from cmjax.rarity import COMMON

Runs = Float[np.ndarray, "3 runs"]  # The first and last point, and the step, of evenly spaced ones.

# Lower ones would take the modes of smooth counts for heavy values.
_HEAVY_SHARE, _ABOVE_NEIGHBORS = 0.1, 3
_MOST_TIERS = 12  # Each widens every component's parameters.
_RUNS_AT_ONCE = 32


class Description(NamedTuple):
    """One column.

    Attributes:
        atoms: Its heavy values, padded with infinity.
        others: Its other cells, or all of them if there are no others.
        step: Of its grid.
        runs: The grid points that lie among the others.
    """

    atoms: Values
    others: Values
    step: float
    runs: Runs


def find(column: Values) -> Values:
    """Those that tower over their neighbors, or all values if they are a few uneven tiers."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    return values[_are_tiers(values, counts) | _are_spikes(counts)]


def describe(column: Values, most_atoms: int) -> Description:
    column = column[~np.isnan(column)]
    atoms = find(column)[:most_atoms]
    others = column if (is_atom := np.isin(column, atoms)).all() else column[~is_atom]
    of_all = binning.tally(column)
    of_others = of_all if len(others) == len(column) else binning.tally(others)
    segments, _ = binning.fit_segments(of_others, most_bins=2)
    runs = np.array([segments.start, segments.end, segments.step])[:, segments.usual]
    padded = np.pad(atoms, (0, most_atoms - len(atoms)), constant_values=np.inf)
    return Description(padded, others, of_all.step, runs)


def stacked(columns: list[Runs]) -> Float[np.ndarray, "columns 3 runs"]:
    """Shorter columns repeat their last run."""
    longest = max(runs.shape[1] for runs in columns)
    return np.array([np.pad(r, ((0, 0), (0, longest - r.shape[1])), "edge") for r in columns])


def padded(runs: Float[np.ndarray, "columns 3 runs"]) -> Float[np.ndarray, "columns 3 more"]:
    """With the last run repeated up to a round number, which like tables have in common."""
    return np.pad(runs, ((0, 0), (0, 0), (0, -runs.shape[2] % _RUNS_AT_ONCE)), "edge")


def nearest(runs: Float[Array, "3 runs"], x: Float[Array, ""]) -> Float[Array, ""]:
    start, end, step = runs
    x = x.clip(start[0], end[-1])
    index = jnp.maximum(start - x, x - end).argmin()
    start, end, step = runs[:, index]
    return (start + step * jnp.round((x - start) / step)).clip(start, end)


def _are_spikes(counts: binning.Counts) -> Bool[np.ndarray, " values"]:
    neighbors = np.maximum(np.r_[0, counts][:-1], np.r_[counts, 0][1:])
    is_common = counts >= max(_HEAVY_SHARE * counts.sum(), COMMON)
    return is_common & (counts > _ABOVE_NEIGHBORS * neighbors)


def _are_tiers(values: Values, counts: binning.Counts) -> bool:
    if not 2 < len(values) <= _MOST_TIERS or counts.min() < COMMON:
        return False
    return bool(np.diff(values).max() > 1.5 * np.diff(values).min())
