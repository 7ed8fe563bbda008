"""Guess each number of a series from the rows on both sides, its cycles and the other columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from cmjax.data.column_cells import Numbers
from cmjax.tables.series.autoregression import (
    Autoregression,
    Known,
    fit_autoregression,
    shrunk_regression,
)
from cmjax.tables.series.cycles import find_periods, in_other_cycles, shapes_of_period
from cmjax.tables.series.posterior import Posterior
from cmjax.tables.series.powers import Power
from cmjax.tables.series.timeline import LONG, MOST_LAGS, Cells, OnGrid, Timeline

MOST_COLUMNS = 48

_MOST_ROWS, _MOST_CELLS = 40_000, 120_000  # That are learned from.
_FELT = 0.3  # Of the weights of a cycle's shapes together.
_ROUNDS = 5  # Of stochastic EM.
_PASSES = 2  # The cycles are read from the fills of the pass before.


@dataclass(frozen=True, eq=False)
class Cycles:
    """`weights` says, for each column, how much of each shape in the other cycles it has."""

    periods: Sequence[int]
    weights: Float[np.ndarray, "columns shapes"]

    @classmethod
    def fitted(
        cls, y: OnGrid, known: Known, periods: Sequence[int], timeline: Timeline
    ) -> "Cycles":
        """To the steps between known cells, in which a level that wanders does no harm."""
        weights = []
        for cells, has_step in zip(y.T, (known[1:] & known[:-1]).T, strict=True):
            steps = np.diff(_shapes(cells, periods, timeline), axis=0)[has_step]
            own, groups = np.diff(cells)[has_step], np.arange(steps.shape[1])
            is_enough = periods and len(steps) > LONG
            weights.append(shrunk_regression(steps, own, groups)[1] if is_enough else 0 * groups)
        return cls(periods, np.array(weights))

    @property
    def felt(self) -> list[int]:
        """The periods that some column follows."""
        owners = np.repeat(self.periods, [*map(shapes_of_period, self.periods)])
        return [
            each for each in self.periods if self.weights[:, owners == each].sum(1).max() > _FELT
        ]

    def of(self, y: OnGrid, timeline: Timeline) -> OnGrid:
        pairs = zip(y.T, self.weights, strict=True)
        return np.column_stack([_shapes(cells, self.periods, timeline) @ w for cells, w in pairs])


@dataclass(frozen=True, eq=False)
class Smoother:
    """A series is its level, its cycles and an autoregression, on the scales of the `powers`."""

    powers: Sequence[Power]
    cycles: Cycles
    model: Autoregression

    def smoothed(self, x: Cells, timeline: Timeline) -> "Smoothed":
        y, known, levels = on_grid(x, self.powers, timeline)
        with threadpool_limits(1):  # The band is so narrow that more threads would only wait.
            posterior = Posterior(self.model, known, timeline.spans)
            for _ in range(_PASSES if self.cycles.periods else 1):
                cycles = self.cycles.of(y, timeline)
                y = cycles + posterior.mean(y - cycles)
        return Smoothed(self.powers, timeline, posterior, known, y - cycles, levels + cycles)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """One table under a smoother. Its answers have the table's rows, and the encoded units."""

    powers: Sequence[Power]
    timeline: Timeline
    posterior: Posterior
    known: Known
    mean: OnGrid
    levels: OnGrid

    def cells(self, added: OnGrid | float = 0.0) -> Cells:
        """The likeliest path, or one that has something added on the smoother's own scale."""
        y = (self.mean + self.levels + added)[self.timeline.slots]
        return np.column_stack([p.inverse(own) for p, own in zip(self.powers, y.T, strict=True)])

    def judged(self, x: Cells) -> tuple[Cells, Cells]:
        """How many deviations each cell of `x` lies from its guess by all others, and that guess.

        `x` may have cells that were hidden from the smoother.
        """
        errors, deviations = self.posterior.errors(self.mean)
        errors, slots = np.where(self.known, errors, 0), self.timeline.slots
        if (~self.known[slots] & ~np.isnan(x)).any():
            deviations = np.where(self.known, deviations, self.posterior.deviations)
        y = np.column_stack([p.forward(own) for p, own in zip(self.powers, x.T, strict=True)])
        guesses = self.mean + self.levels - errors
        return (y - guesses[slots]) / deviations[slots], self.cells(-errors)

    def drawn(self, random: np.random.Generator) -> Cells:
        return self.cells(self.posterior.noise(random))


def fit_smoother(x: Cells, timeline: Timeline, powers: Sequence[Power]) -> Smoother:
    count = min(_MOST_ROWS, _MOST_CELLS // x.shape[1])
    x, timeline = x[timeline.rows[:count]], timeline.head(count)
    y, known, _ = on_grid(x, powers, timeline)
    longest = timeline.spans[np.ptp(timeline.spans, axis=1).argmax()]
    periods = find_periods(y[slice(*longest)], timeline.periods)
    slots, random = equations_of(timeline), np.random.default_rng(0)
    # A column whose cells all lie in later rows learns from its first guess.
    learned = known | (known[slots].sum(0) < MOST_LAGS)
    noise: OnGrid | float = 0.0
    with threadpool_limits(1):
        for _ in range(1 if known[slots].all() else _ROUNDS):
            cycles = Cycles.fitted(y, known, periods, timeline)
            swings = cycles.of(y, timeline)
            model = fit_autoregression(y - swings + noise, learned, slots)
            posterior = Posterior(model, known, timeline.spans)
            y, noise = swings + posterior.mean(y - swings), posterior.noise(random)
    return Smoother(powers, cycles, model)


def equations_of(timeline: Timeline) -> np.ndarray:
    """The slots that have enough of their history before them."""
    return np.concatenate([np.arange(first + MOST_LAGS, end) for first, end in timeline.spans])


def on_grid(x: Cells, powers: Sequence[Power], timeline: Timeline) -> tuple[OnGrid, ...]:
    """The cells less their history's level, with lines through the gaps, and which are known."""
    y = timeline.on_grid(np.column_stack([p.forward(c) for p, c in zip(powers, x.T, strict=True)]))
    known, levels = ~np.isnan(y), np.zeros(y.shape)
    for first, end in timeline.spans:
        span = slice(first - MOST_LAGS, end)
        for cells, level, is_known in zip(y[span].T, levels[span].T, known[span].T, strict=True):
            places = np.flatnonzero(is_known)
            level[:] = cells[places].mean() if len(places) else 0
            cells[:] = np.interp(np.arange(len(cells)), places, cells[places]) if len(places) else 0
    return y - levels, known, levels


def _shapes(cells: Numbers, periods: Sequence[int], timeline: Timeline) -> np.ndarray:
    histories = np.split(cells, timeline.spans[:-1, 1])
    return np.vstack([in_other_cycles(each, periods) for each in histories])
