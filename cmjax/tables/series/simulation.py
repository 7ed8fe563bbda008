"""New paths that move as a real series does: its outline, plus an autoregression on new shocks.

The *outline* is a coarse trend and the mean shape of each cycle. Nothing else ties a new path to
the real one at the same time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy.ndimage import uniform_filter1d
from threadpoolctl import threadpool_limits

from cmjax.data.column_cells import Numbers
from cmjax.rarity import COMMON
from cmjax.tables.series.autoregression import Autoregression, fit_autoregression
from cmjax.tables.series.cycles import find_slow_period
from cmjax.tables.series.powers import Power
from cmjax.tables.series.smoothing import equations_of, fit_smoother
from cmjax.tables.series.timeline import Cells, OnGrid, Timeline

MOST_PIECES, FEWEST_IN_PIECE = 6, 40  # Of a trend, and the rows of each.

_MOST_EQUATIONS = 40_000
_ABOVE_NOISE = 4  # Times the power of the frequencies beside it, for a harmonic to count.
_WARM_UP = 300  # Steps, in which a path forgets that it started at zero.
_MEMORY = 0.25  # Of a history's length, within which a path returns towards its trend.


@dataclass(frozen=True, eq=False)
class Outline:
    """Of one history. Each of `cycles` has one period's rows.

    Attributes:
        unrest: The size of each column's steps, over that in all histories.
    """

    trend: OnGrid
    cycles: Sequence[OnGrid]
    unrest: Numbers | float = 1.0

    @classmethod
    def of(cls, y: OnGrid, rows: int, periods: Sequence[int]) -> "Outline":
        cycles: list[OnGrid] = []
        for period in (each for each in periods if len(y) >= 2 * each):
            cycles.append(_shape(y - cls(0 * y, cycles).at(len(y)), period))
        pieces = int(np.clip(rows // FEWEST_IN_PIECE, 1, MOST_PIECES))
        places = np.linspace(0, pieces, len(y))[:, None]
        basis = (1 - abs(places - np.arange(pieces + 1))).clip(0)
        return cls(basis @ np.linalg.lstsq(basis, y - cls(0 * y, cycles).at(len(y)))[0], cycles)

    def at(self, slots: int) -> OnGrid:
        """Past the real end, the trend runs back again, and so stays in its range."""
        trend = np.pad(self.trend, ((0, max(slots - len(self.trend), 0)), (0, 0)), "symmetric")
        return trend[:slots] + sum(each[np.arange(slots) % len(each)] for each in self.cycles)


@dataclass(frozen=True, eq=False)
class Simulator:
    """Columns are on the scales of their `powers`.

    Attributes:
        shocks: The real innovations, made uncorrelated. Each column is sorted, so no row is left.
    """

    powers: Sequence[Power]
    periods: Sequence[int]
    outlines: Sequence[Outline]
    model: Autoregression
    shocks: Cells

    def paths(
        self, timeline: Timeline, count: int, random: np.random.Generator
    ) -> Float[np.ndarray, "count rows columns"]:
        """For a timeline that has the real histories, which may go on for longer."""
        columns, slots = len(self.powers), timeline.spans[-1, 1]
        found, root = np.zeros((slots, count, columns)), _root(self.model.covariance)
        for (first, end), outline in zip(timeline.spans, self.outlines, strict=True):
            picks = random.integers(len(self.shocks), size=(_WARM_UP + end - first, count, columns))
            with threadpool_limits(1):
                wandering = self.model.run(self.shocks[picks, np.arange(columns)] @ root)
            found[first:end] = (
                outline.at(end - first)[:, None] + outline.unrest * wandering[_WARM_UP:]
            )
        return found[timeline.slots].transpose(1, 0, 2)


def fit_simulator(x: Cells, timeline: Timeline, powers: Sequence[Power]) -> Simulator:
    smoother = fit_smoother(x, timeline, powers)
    smoothed = smoother.smoothed(x, timeline)
    y = smoothed.mean + smoothed.levels + smoothed.posterior.noise(np.random.default_rng(0))
    periods, rows = smoother.cycles.periods, np.bincount(timeline.entity)
    longest = y[slice(*timeline.spans[rows.argmax()])]
    rest = longest - Outline.of(longest, rows.max(), periods).at(len(longest))
    periods, outlines = sorted({*periods, *find_slow_period(rest)}), []
    for (first, end), count in zip(timeline.spans, rows, strict=True):
        outlines.append(Outline.of(y[first:end], count, periods))
        y[first:end] -= outlines[-1].at(end - first)
    steps = np.array(
        [
            np.diff(y[first:end], axis=0, prepend=y[first : first + 1]).std(0)
            for first, end in timeline.spans
        ]
    )
    for history, unrest in enumerate(
        ((steps + 1e-12) / np.average(steps + 1e-12, 0, rows)).clip(0.01)
    ):
        outlines[history] = replace(outlines[history], unrest=unrest)
        y[slice(*timeline.spans[history])] /= unrest
    slots = equations_of(timeline)
    slots = slots[smoothed.known[slots].any(1)][:: 1 + len(slots) // _MOST_EQUATIONS]
    with threadpool_limits(1):
        model = fit_autoregression(y, np.ones(y.shape, bool), slots, is_robust=False)
    innovations = model.innovations(y)[slots]
    covariance = np.atleast_2d(np.cov(innovations.T)) + 1e-12 * np.eye(len(powers))
    shocks = np.sort(np.linalg.solve(_root(covariance), innovations.T).T, axis=0)
    # The few largest would say what happened on one day.
    shocks = shocks.clip(
        shocks[min(COMMON, len(shocks) // 4)], shocks[-1 - min(COMMON, len(shocks) // 4)]
    )
    shocks = (shocks - shocks.mean(0)) / (shocks.std(0) + 1e-30)
    model = model.stable(1 - 1 / (_MEMORY * np.ptp(timeline.spans, axis=1).max()))
    model = replace(model, constant=0 * model.constant, covariance=covariance)
    return Simulator(powers, periods, outlines, model, shocks)


def _root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root, which mixes the columns least."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(1e-14)) @ vectors.T


def _shape(y: OnGrid, period: int) -> OnGrid:
    """One period of the cycle, from its harmonics that stand out among the frequencies nearby."""
    cycles = len(y) // period
    swings = (y - uniform_filter1d(y, period, axis=0, mode="reflect"))[: cycles * period]
    spectrum = np.fft.rfft(swings, axis=0)
    powers, is_harmonic = abs(spectrum) ** 2, np.arange(len(spectrum)) % cycles == 0
    nearby = [
        uniform_filter1d(each * ~is_harmonic[:, None], 13, axis=0, mode="mirror")[is_harmonic]
        for each in (powers, np.ones(powers.shape))
    ]
    gains = powers[is_harmonic] * nearby[1] > _ABOVE_NOISE * nearby[0]
    gains[0] = False
    return np.fft.irfft(gains * spectrum[is_harmonic], period, axis=0) / cycles
