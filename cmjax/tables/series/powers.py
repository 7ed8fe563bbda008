"""The scale on which a column's steps are about equally large at every level."""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox

from cmjax.data.column_cells import Numbers

_LEAST_GAIN = 0.03  # Nats a step, for which the plain scale is given up.
_WILD_SHARE, _WILD_DISTANCE = 0.1, 5  # Of the cells, and in ranges of the others.
_FEWEST_TAME = 10  # Distinct values.


def tame_range(cells: Numbers, most_wild: float = _WILD_SHARE) -> tuple[float, float]:
    """Without wild cells, such as -9999, which lie far beyond all others with nothing between."""
    distinct, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    shares = counts.cumsum() / counts.sum()
    first, last = shares.searchsorted([most_wild, 1 - most_wild]).clip(max=len(distinct) - 1)
    while last - first < min(_FEWEST_TAME, len(distinct) - 1):
        first, last = max(first - 1, 0), min(last + 1, len(distinct) - 1)
    while True:
        reach = _WILD_DISTANCE * (distinct[last] - distinct[first])
        wider = distinct.searchsorted([distinct[first] - reach, distinct[last] + reach]) - [0, 1]
        if (*wider,) == (first, last) or not reach:
            return float(distinct[first]), float(distinct[last])
        first, last = wider


def tamed(cells: Numbers, most_wild: float = _WILD_SHARE) -> Numbers:
    """With gaps for the wild cells."""
    if np.isnan(cells).all():
        return cells
    low, high = tame_range(cells, most_wild)
    return np.where((low <= cells) & (cells <= high), cells, np.nan)


class Power(NamedTuple):
    """Box and Cox's transform of `cells + origin`, standardized.

    Cells are clipped first, from `low` to `high`. Those above `high` are wild too.
    """

    origin: float
    power: float
    low: float
    high: float
    wild_below: float
    mean: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, cells: Numbers, origin: float, *, may_bend: bool = True) -> "Power":
        """The plain scale, the root or the logarithm, for cells in the order of time."""
        low, high = tame_range(cells)
        cells, span = cells[(low <= cells) & (cells <= high)], _WILD_DISTANCE * (high - low)
        least = low + origin
        # Later cells may be lower, but must stay where the transform has a value.
        floors = {1: low - span + origin, 0.5: 0, 0: least / 4}
        powers = (1,) if least < 0 or not may_bend else (1, 0.5, 0) if least > 0 else (1, 0.5)
        tried = [
            cls(origin, each, floors[each] - origin, high + span, low - span) for each in powers
        ]
        best = min(tried, key=lambda each: each._cost(cells))
        bent = best.forward(cells)
        return best._replace(mean=float(bent.mean()), scale=float(bent.std()) or 1.0)

    def forward(self, cells: Numbers) -> Numbers:
        cells = cells.clip(self.low, self.high)
        bent = cells if self.power == 1 else boxcox((cells + self.origin).clip(0), self.power)
        return (bent - self.mean) / self.scale

    def inverse(self, y: Numbers) -> Numbers:
        bent = y.clip(*self.forward(np.array([self.low, self.high]))) * self.scale + self.mean
        if self.power == 1:
            return bent
        return np.nan_to_num(inv_boxcox(bent, self.power)) - self.origin

    def _cost(self, cells: Numbers) -> float:
        """The entropy of Normal steps on this scale, in the cells' own units."""
        steps, bent = np.diff(cells.clip(self.low, self.high)), np.diff(self.forward(cells))
        moves = bent != 0
        if not moves.any():
            return 0.0
        entropy = np.log(bent[moves].std() + 1e-30) + np.log(steps[moves] / bent[moves]).mean()
        return float(entropy) + _LEAST_GAIN * (self.power != 1)
