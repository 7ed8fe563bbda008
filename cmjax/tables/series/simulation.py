"""New paths that move as a real series does: its outline, plus an autoregression on new shocks.

The *outline* is a coarse trend and the mean shape of each cycle. Nothing else ties a new path to
the real one at the same time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d
from threadpoolctl import threadpool_limits

from cmjax.data.column_cells import Numbers
from cmjax.rarity import COMMON
from cmjax.tables.series.autoregression import Autoregression, fit_autoregression
from cmjax.tables.series.cycles import autocorrelations, find_slow_period
from cmjax.tables.series.powers import Power
from cmjax.tables.series.smoothing import equations_of, fit_smoother
from cmjax.tables.series.timeline import MOST_LAGS, Cells, OnGrid, Timeline

MOST_PIECES, FEWEST_IN_PIECE = 6, 40  # Of a trend, and the rows of each.

_MOST_EQUATIONS = 40_000
_ABOVE_NOISE = 4  # Times the power of the frequencies beside it, for a harmonic to count.
_WARM_UP = 300  # Steps, in which a path forgets that it started at zero.
_LONGEST_ECHO, _ROWS_PER_ECHO = 400, 15  # Lags, and the rows that each takes.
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
        echoes: For each of those, the filter that takes out what it repeats of the last cycle.
    """

    powers: Sequence[Power]
    periods: Sequence[int]
    outlines: Sequence[Outline]
    model: Autoregression
    shocks: Cells
    echoes: Float[np.ndarray, "columns lags"]

    def paths(
        self, timeline: Timeline, count: int, random: np.random.Generator
    ) -> Float[np.ndarray, "count rows columns"]:
        """For a timeline that has the real histories, which may go on for longer."""
        from scipy.signal import lfilter

        columns, slots = len(self.powers), timeline.spans[-1, 1]
        found, root = np.zeros((slots, count, columns)), _root(self.model.covariance)
        for (first, end), outline in zip(timeline.spans, self.outlines, strict=True):
            picks = random.integers(len(self.shocks), size=(_WARM_UP + end - first, count, columns))
            shocks = self.shocks[picks, np.arange(columns)]
            for column, echo in enumerate(self.echoes):
                shocks[..., column] = lfilter([1], echo, shocks[..., column], axis=0)
            with threadpool_limits(1):
                wandering = self.model.run(shocks @ root)
            found[first:end] = (
                outline.at(end - first)[:, None] + outline.unrest * wandering[_WARM_UP:]
            )
        return found[timeline.slots].transpose(1, 0, 2)


def fit_simulator(x: Cells, timeline: Timeline, powers: Sequence[Power]) -> Simulator:
    from scipy.signal import lfilter

    smoother = fit_smoother(x, timeline, powers)
    smoothed = smoother.smoothed(x, timeline)
    y = smoothed.mean + smoothed.levels + smoothed.posterior.noise(np.random.default_rng(0))
    periods, outlines = _take_outlines(y, timeline, smoother.cycles.periods)

    slots = equations_of(timeline)[:_MOST_EQUATIONS]
    is_real = smoothed.known[slots].any(1)
    with threadpool_limits(1):
        model = fit_autoregression(y, np.ones(y.shape, bool), slots[is_real], is_robust=False)
    innovations = model.innovations(y)[slots]
    covariance = np.atleast_2d(np.cov(innovations[is_real].T)) + 1e-12 * np.eye(len(powers))
    shocks = np.linalg.solve(_root(covariance), innovations.T).T
    echoes = _echoes(shocks, periods)
    shocks = np.column_stack(
        [lfilter(e, [1], own) for e, own in zip(echoes, shocks.T, strict=True)]
    )

    model = model.stable(1 - 1 / (_MEMORY * np.ptp(timeline.spans, axis=1).max()))
    model = replace(model, constant=0 * model.constant, covariance=covariance)
    return Simulator(powers, periods, outlines, model, _anonymous(shocks[is_real]), echoes)


def _take_outlines(
    y: OnGrid, timeline: Timeline, periods: Sequence[int]
) -> tuple[list[int], list[Outline]]:
    """All periods, and each history's outline. `y` keeps only what wanders around those."""
    histories, rows = [y[first:end] for first, end in timeline.spans], np.bincount(timeline.entity)
    longest = histories[rows.argmax()]
    rest = longest - Outline.of(longest, rows.max(), periods).at(len(longest))
    periods, outlines = sorted({*periods, *find_slow_period(rest)}), []
    for own, count in zip(histories, rows, strict=True):
        outlines.append(Outline.of(own, count, periods))
        own -= outlines[-1].at(len(own))
    steps = np.array([np.diff(own, axis=0, prepend=own[:1]).std(0) for own in histories]) + 1e-12
    unrests = (steps / np.average(steps, 0, rows)).clip(0.01)
    for own, unrest in zip(histories, unrests, strict=True):
        own /= unrest
    return periods, [replace(o, unrest=u) for o, u in zip(outlines, unrests, strict=True)]


def _echoes(shocks: OnGrid, periods: Sequence[int]) -> Float[np.ndarray, "columns lags"]:
    """Yule and Walker's filters, which reach a little past a cycle. A hot day follows a hot day."""
    most = min(_LONGEST_ECHO, len(shocks) // _ROWS_PER_ECHO)
    lags = max((each + 2 for each in periods if MOST_LAGS < each + 2 <= most), default=0)
    if not lags:
        return np.ones((shocks.shape[1], 1))
    repeats = autocorrelations(shocks)[: lags + 1].T
    return np.array([np.r_[1, -solve_toeplitz(np.r_[1, r[1:-1]], r[1:])] for r in repeats])


def _anonymous(shocks: Cells) -> Cells:
    """Each column sorted, and without its few largest, which would say what happened on one day."""
    ranked, few = np.sort(shocks, axis=0), min(COMMON, len(shocks) // 4)
    clipped = ranked.clip(ranked[few], ranked[-1 - few])
    return (clipped - clipped.mean(0)) * shocks.std(0) / (clipped.std(0) + 1e-30)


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
