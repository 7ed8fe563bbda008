"""Where a bin must end: at a void between two clusters, and around a small class of rows.

Bins of equal mass would straddle both. A boundary is the index of the value that follows it.
"""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int
from scipy.special import bdtrc

from cmjax.rarity import COMMON

Places = Float[np.ndarray, " values"]  # The distinct values in order, in steps of their grid.
Counts = Int[np.ndarray, " values"]
Boundaries = Int[np.ndarray, " boundaries"]  # The most important first.

_NEIGHBORS = 8  # On each side of a gap, whose spacing it is compared with.
_VOID = 10.0  # Times that spacing. Chance leaves such a gap about once in 5,000.
_SMALL_CLASS = 0.05  # Of the rows. A larger one fills bins of its own.
_CORE = 0.9  # The share of a class that must lie together.
_LEAST_PURITY = 0.2  # The class's share of the rows in its range.
_BY_CHANCE = 1e-9


def spacings(places: Places) -> tuple[Places, Places]:
    """For each gap between two values, the mean of those just below it and of those just above."""
    gaps = np.arange(len(places) - 1)
    below, above = np.minimum(gaps, _NEIGHBORS), np.minimum(gaps[::-1], _NEIGHBORS)
    return (
        np.maximum((places[gaps] - places[gaps - below]) / below.clip(1), 1),
        np.maximum((places[gaps + 1 + above] - places[gaps + 1]) / above.clip(1), 1),
    )


def voids(places: Places, counts: Counts) -> Boundaries:
    """The gaps that are far wider than those on both of their sides."""
    widths = np.diff(places) / np.maximum(*spacings(places))
    widths[: _NEIGHBORS // 2] = widths[len(widths) - _NEIGHBORS // 2 :] = 0
    rows_below = np.cumsum(counts)[:-1]
    widths[np.minimum(rows_below, counts.sum() - rows_below) < COMMON] = 0
    widest = np.argsort(-widths, kind="stable")
    return widest[widths[widest] > _VOID] + 1


def small_classes(labels: Float[np.ndarray, "rows columns"]) -> list[Int[np.ndarray, " some"]]:
    """The rows of each small class, among columns with few labels."""
    found = []
    for column in labels.T:
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        is_small = (counts >= 2 * COMMON) & (counts <= _SMALL_CLASS * len(column))
        if len(values) <= 1 / _SMALL_CLASS:
            found += [np.flatnonzero(column == value) for value in values[is_small]]
    return found


def around_classes(counts: Counts, classes: Iterable[Int[np.ndarray, " some"]]) -> Boundaries:
    """The ends of each class whose rows lie together. A class lists its rows' distinct values."""
    rows_below, found = np.r_[0, np.cumsum(counts)], []
    for own in map(np.sort, classes):
        if (core := int(np.ceil(_CORE * len(own)))) < COMMON:
            continue
        starts, ends = own[: len(own) - core + 1], own[core - 1 :] + 1
        spans = rows_below[ends] - rows_below[starts]
        best = spans.argmin()
        chance = bdtrc(core - 1, len(own), spans[best] / counts.sum())
        if core >= _LEAST_PURITY * spans[best] and chance < _BY_CHANCE:
            # Its stragglers count too, unless they would dilute it.
            is_whole = rows_below[own[-1] + 1] - rows_below[own[0]] <= 1.5 * spans[best]
            found.append(
                (chance, *((own[0], own[-1] + 1) if is_whole else (starts[best], ends[best])))
            )
    return np.array([end for _, *ends in sorted(found) for end in ends], int)


def apart(boundaries: Boundaries, counts: Counts, most: int) -> Boundaries:
    """The first so many that leave enough rows between them, in order."""
    rows_below, kept = np.r_[0, np.cumsum(counts)], [0, len(counts)]
    for boundary in boundaries.tolist():
        if len(kept) - 2 < most and abs(rows_below[kept] - rows_below[boundary]).min() >= COMMON:
            kept.append(boundary)
    return np.sort(np.array(kept[2:], int))
