"""How the columns of a series move, in figures by which a synthetic one is chosen and judged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cmjax.tables.series.timeline import Cells, Timeline

_STEP_TOLERANCE, _AUTOCORRELATION_TOLERANCE, _CORRELATION_TOLERANCE = 0.25, 0.1, 0.2


class Motion(NamedTuple):
    """`steps` is each column's standard deviation from one row to the next."""

    steps: Float[np.ndarray, " columns"]
    autocorrelations: Float[np.ndarray, "lags columns"]
    correlations: Float[np.ndarray, "columns columns"]

    @classmethod
    def of(cls, x: Cells, timeline: Timeline, periods: Sequence[int]) -> "Motion":
        """At a distance of one row, and of each period."""
        x, entity = x[timeline.rows], timeline.entity[timeline.rows]
        firsts, is_known = np.flatnonzero(~timeline.is_later), ~np.isnan(x)
        means = np.add.reduceat(np.nan_to_num(x), firsts) / np.add.reduceat(
            1.0 * is_known, firsts
        ).clip(1)
        x = x - means[np.cumsum(~timeline.is_later) - 1]

        def pairs(lag: int) -> tuple[Cells, Cells]:
            """With 0 where either cell is missing."""
            usable = (entity[lag:] == entity[:-lag])[:, None] & is_known[lag:] & is_known[:-lag]
            count = usable.sum(0).clip(1)
            both = (np.where(usable, each, 0) for each in (x[lag:], x[:-lag]))
            later, earlier = ((each - usable * each.sum(0) / count) / count**0.5 for each in both)
            return later, earlier

        correlations = [
            (a * b).sum(0) / (np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0) + 1e-300)
            for a, b in map(pairs, (1, *periods))
        ]
        units = np.nan_to_num(x) / (np.linalg.norm(np.nan_to_num(x), axis=0) + 1e-300)
        steps = np.linalg.norm(np.subtract(*pairs(1)), axis=0)
        return cls(steps, np.array(correlations), units.T @ units)

    def misses(self, real: "Motion") -> Float[np.ndarray, " columns"]:
        """By how many tolerances each column differs from the real one, at worst."""
        of_steps = abs((self.steps + 1e-300) / (real.steps + 1e-300) - 1) / _STEP_TOLERANCE
        apart = abs(self.autocorrelations - real.autocorrelations).max(0)
        return np.maximum(of_steps, apart / _AUTOCORRELATION_TOLERANCE)

    def misses_together(self, real: "Motion") -> Float[np.ndarray, " columns"]:
        """Likewise, in its correlations with the other columns."""
        return abs(self.correlations - real.correlations).max(0) / _CORRELATION_TOLERANCE
