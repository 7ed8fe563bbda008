"""Whether neighboring rows predict each other, in some order of a table's rows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cmjax.data import headers
from cmjax.data.column_cells import Numbers
from cmjax.tables.entities import personal
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.series.timeline import Timeline

_MOST_ROWS, _MOST_COLUMNS = 20_000, 32
_FARTHER, _MUCH_FARTHER = (3, 6), 30  # Distances in rows.
_STANDARD_ERRORS = 4
_LEAST_CORRELATION = 0.15
_MUCH_NEARER = 0.75  # The squared distance between neighbors, over that between farther rows.
_UNLIKE = 0.8  # No squared distance counts as more.
_SAWTOOTH = 2.5  # The mean step in the rarer direction, over that in the other.


class Evidence:
    """It goes by the ranks of the numbers that measure something."""

    def __init__(self, columns: Sequence[RealColumn], timeline: Timeline) -> None:
        import pandas as pd

        rows, self._periods = timeline.rows[:_MOST_ROWS], timeline.periods
        # Rows that are sorted by a date are not sorted by a group, so slow changes count too.
        self._farther = (*_FARTHER, _MUCH_FARTHER) if timeline.periods else _FARTHER
        self._entity = timeline.entity[rows]
        measured = [each.cells.numbers[rows] for each in filter(_measures, columns)]
        self._ranks = []
        for cells in measured[:_MOST_COLUMNS]:
            steps = np.subtract(*self._pairs(cells.astype(float), 1))
            if len(steps) and np.ptp(steps) > 0:  # Or else it is a counter.
                ranks = pd.Series(cells).rank().to_numpy()
                self._ranks.append((ranks - np.nanmean(ranks)) / np.nanstd(ranks))

    @cached_property
    def likeness(self) -> float:
        """From 0 for unrelated neighbors to 1 for equal ones, on average over the columns."""
        return float(np.mean([1 - self._distance(each, 1) for each in self._ranks] or [0]))

    @property
    def is_clear(self) -> bool:
        """Whether some number, or its size, follows that of the row or the cycle before."""
        lags = {1, *(round(each) for each in self._periods if 1 < each < len(self._entity) / 2)}
        sizes = [(abs(each) - np.nanmean(abs(each))) for each in self._ranks]
        pairs = (self._pairs(each, lag) for each in (*self._ranks, *sizes) for lag in lags)
        return any(_are_correlated(*each) for each in pairs)

    @property
    def is_strong(self) -> bool:
        """Whether most numbers are much nearer to their neighbors than to rows a bit farther off.

        That is not so in a table that is merely sorted by a group, or by one of its columns.
        """
        moving = [
            each for each in self._ranks if np.mean(np.not_equal(*self._pairs(each, 1))) > 0.5
        ]
        return 2 * sum(map(self._wanders, moving)) > len(moving)

    @property
    def is_sorted_in_groups(self) -> bool:
        """Whether some number climbs, and then falls all the way, or many stay put for a while."""
        stay = [
            each
            for each in self._ranks
            if np.mean(np.equal(*self._pairs(each, 1))) > 0.5 and _is_spread(each)
        ]
        return 4 * len(stay) > len(self._ranks) or any(map(self._is_sawtooth, self._ranks))

    def _is_sawtooth(self, ranks: Numbers) -> bool:
        rarer, commoner = self._rises_and_falls(ranks)
        return bool(len(rarer) and np.median(rarer) > max(_SAWTOOTH**2 * commoner.mean(), 1))

    def _rises_and_falls(self, ranks: Numbers) -> list[Numbers]:
        """Their sizes, with the rarer kind first."""
        steps = np.subtract(*self._pairs(ranks, 1))
        return sorted((steps[steps > 0], -steps[steps < 0]), key=len)

    def _wanders(self, ranks: Numbers) -> bool:
        rarer, commoner = self._rises_and_falls(ranks)
        # A column that is sorted, as a whole or within groups, falls seldom and then far.
        if not len(rarer) or rarer.mean() > _SAWTOOTH * commoner.mean():
            return False
        farther = min(max(self._distance(ranks, lag) for lag in self._farther), _UNLIKE)
        margin = np.exp(-_STANDARD_ERRORS / np.sqrt(len(self._pairs(ranks, 1)[0])))
        return self._distance(ranks, 1) < _MUCH_NEARER * margin * farther

    def _distance(self, ranks: Numbers, lag: int) -> float:
        """The square of the mean distance, which a few spikes change little. It is 1 by chance."""
        later, earlier = self._pairs(ranks, lag)
        return float(np.mean(abs(later - earlier)) ** 2 * 3 / 4) if len(later) else 1.0

    def _pairs(self, cells: Numbers, lag: int) -> tuple[Numbers, Numbers]:
        later, earlier = cells[lag:], cells[:-lag]
        usable = (self._entity[lag:] == self._entity[:-lag]) & np.isfinite(later + earlier)
        return later[usable], earlier[usable]


def _measures(column: RealColumn) -> bool:
    if not column.holds_numbers or column.holds_dates or column.asked == "exclude":
        return False
    is_part_of_a_date = column.holds_whole_numbers and headers.names_a_time(column.name)
    return not (is_part_of_a_date or personal.has_identifier_header(column))


def _is_spread(ranks: Numbers) -> bool:
    """Whether it has many values, and no heap such as the zeros of rain."""
    counts = np.unique(ranks[~np.isnan(ranks)], return_counts=True)[1]
    return bool(len(counts) > 5 and 2 * counts.max() < counts.sum())


def _are_correlated(later: Numbers, earlier: Numbers) -> bool:
    if len(later) < 2 or not later.std() * earlier.std():
        return False
    least = max(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(len(later)))
    return bool(np.corrcoef(later, earlier)[0, 1] > least)
