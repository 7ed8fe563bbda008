"""The scale on which a column's steps are about equally large at every level."""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox

from cmjax.data.column_cells import Numbers

_LEAST_GAIN = 0.03  # Nats a step, for which the plain scale is given up.
_TAME = 0.005, 0.995  # Quantiles. A cell that lies farther beyond them than they span is wild.


class Power(NamedTuple):
    """Box and Cox's transform of `cells + origin`, standardized. Wild cells are clipped first."""

    origin: float
    power: float
    low: float
    high: float
    mean: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, cells: Numbers, origin: float, *, may_bend: bool = True) -> "Power":
        """The plain scale, the root or the logarithm, for cells in the order of time."""
        cells = cells[~np.isnan(cells)]
        low, high = np.quantile(cells, _TAME)
        span = high - low or np.ptp(cells)
        least = cells[cells >= low - span].min() + origin
        # Later cells may be lower, but must stay where the transform has a value.
        floors = {1: low - span + origin, 0.5: 0, 0: least / 4}
        powers = (1,) if least < 0 or not may_bend else (1, 0.5, 0) if least > 0 else (1, 0.5)
        tried = [cls(origin, each, floors[each] - origin, high + span) for each in powers]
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
