"""A second opinion on the missing numbers of a series: the path through all its known cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtri

from cmjax.data import Column, Schema
from cmjax.data.column_cells import Numbers
from cmjax.tables.helpers.guesses import on_line
from cmjax.tables.rules.usual import Exact
from cmjax.tables.series.powers import Power, tamed
from cmjax.tables.series.smoothing import MOST_COLUMNS, Smoothed, Smoother, fit_smoother
from cmjax.tables.series.timeline import LONG, Timeline

Shares = Float[np.ndarray, " 2"]  # Of a fill, that come from the smoother and from the circuit.

_SPREAD_OF_SHARES = 0.3  # Of their prior, which is centered on the straight line.
_SMALL_STEPS = 0.3  # Of a column's standard deviation.
_STANDARD_ERRORS = 1.5
_CELLS_PER_ERROR = 4  # The cells of one outage err together.


@dataclass(frozen=True, eq=False)
class Paths:
    """Columns are known by their indices in the schema.

    Attributes:
        columns: Those of the smoother.
        smoother: For long histories, with rows that lie a `step` apart. Short ones have only lines.
        following: Those that follow their neighbors. The others' draws are the circuit's.
        shares: What they leave of a fill comes from the line through the two nearest cells.
    """

    schema: Schema
    columns: Sequence[int]
    following: Collection[int]
    smoother: Smoother | None
    step: float
    shares: Mapping[int, Shares] = field(default_factory=dict)

    def refitted(self, x: Exact, timeline: Timeline) -> "Paths":
        if not self.smoother:
            return self
        smoother = fit_smoother(self.tamed(x)[:, self.columns], timeline, self.smoother.powers)
        return replace(self, smoother=smoother)

    def tamed(self, x: Exact) -> Exact:
        """With gaps for the wild cells, which would drag their neighbors' fills along."""
        found = x.copy()
        for index, power in zip(
            self.columns, self.smoother.powers if self.smoother else (), strict=False
        ):
            found[(x[:, index] < power.wild_below) | (x[:, index] > power.high), index] = np.nan
        return found

    def smoother_for(self, timeline: Timeline) -> Smoother | None:
        """None for later rows that have another step."""
        return self.smoother if np.isclose(timeline.step, self.step, rtol=0.25) else None

    def through(self, x: Exact, timeline: Timeline) -> "Path":
        return Path(self, self.tamed(x), timeline)


@dataclass(frozen=True, eq=False)
class Path:
    """Of one table. Answers have the shape of `x`, and NaN where the path says nothing."""

    paths: Paths
    x: Exact
    timeline: Timeline

    @cached_property
    def guesses(self) -> Exact:
        if not self._smoothed:
            return self.lines
        return self._widened(self._smoothed.cells(), self.paths.columns)

    @cached_property
    def is_between(self) -> Bool[np.ndarray, "rows variables"]:
        """Where a line has a known cell on each side."""
        return ~np.isnan(self._on_lines(step_past_the_ends=np.nan))

    @cached_property
    def lines(self) -> Exact:
        return self._on_lines(step_past_the_ends=0.0)

    def blended(self, rows: np.ndarray, x: Exact, fills: Exact) -> Exact:
        """The circuit's `fills` of those rows, which are `x`, moved towards the path."""
        found = fills.copy()
        for index in self.paths.columns:
            usual = (0, int(index not in self.paths.following))
            shares, line = self.paths.shares.get(index, usual), self.lines[rows, index]
            opinions = np.c_[self.guesses[rows, index], fills[:, index]]
            # At an end of a history, a line would only repeat the last cell.
            at_an_end = opinions[:, int(not (self._smoothed and index in self.paths.following))]
            between = line + (opinions - line[:, None]) @ shares
            blend = self._tidied(index, np.where(self.is_between[rows, index], between, at_an_end))
            is_blended = np.isnan(x[:, index]) & ~np.isnan(blend)
            found[is_blended, index] = blend[is_blended]
        return found

    def drawn(self, random: np.random.Generator) -> Exact | None:
        smoothed = self._smoothed
        return self._widened(smoothed.drawn(random), self.paths.following) if smoothed else None

    def interval(self, coverage: float) -> list[Exact] | None:
        """Wide enough to hold that share of the known cells, if each were hidden in turn."""
        if not (smoothed := self._smoothed):
            return None
        errors, _ = smoothed.judged(self.x[:, self.paths.columns])
        widths = np.array([_width(own[~np.isnan(own)], coverage) for own in errors.T])
        reach = widths * smoothed.posterior.deviations
        return [self._widened(smoothed.cells(end), self.paths.following) for end in (-reach, reach)]

    def deviations(self) -> Exact | None:
        if not (smoothed := self._smoothed):
            return None
        deviations = smoothed.posterior.deviations
        halves = (smoothed.cells(deviations) - smoothed.cells(-deviations)) / 2
        return self._widened(halves, self.paths.following, are_cells=False)

    @cached_property
    def _smoothed(self) -> Smoothed | None:
        smoother = self.paths.smoother_for(self.timeline)
        return smoother.smoothed(self.x[:, self.paths.columns], self.timeline) if smoother else None

    def _on_lines(self, step_past_the_ends: float) -> Exact:
        entity, places = self.timeline.entity, self.timeline.places
        found = np.full(self.x.shape, np.nan)
        for index in self.paths.columns:
            found[:, index] = on_line(self.x[:, index], entity, places, step_past_the_ends)
        return found

    def _widened(self, cells: Exact, columns: Collection[int], *, are_cells: bool = True) -> Exact:
        """In the gaps of those columns, unless their history has no known cell."""
        found = np.full(self.x.shape, np.nan)
        for index, own in zip(self.paths.columns, cells.T, strict=True):
            if index in columns:
                rows = np.isnan(self.x[:, index]) & ~np.isnan(self.lines[:, index])
                found[rows, index] = self._tidied(index, own[rows]) if are_cells else own[rows]
        return found

    def _tidied(self, index: int, cells: Numbers) -> Numbers:
        """A level is whole, and no cell passes a bound at which the known ones heap."""
        column, (low, high) = self.paths.schema.columns[index], self._bounds[index]
        return np.rint(cells.clip(0, column.states - 1)) if column.states else cells.clip(low, high)

    @cached_property
    def _bounds(self) -> dict[int, tuple[float, float]]:
        found = {}
        for index in self.paths.columns:
            cells = self.x[:, index]
            low, high = np.fmin.reduce(cells), np.fmax.reduce(cells)
            is_heap = [np.count_nonzero(cells == end) > 1 for end in (low, high)]
            found[index] = (low if is_heap[0] else -np.inf, high if is_heap[1] else np.inf)
        return found


def fit_paths(
    schema: Schema, x: Exact, timeline: Timeline, varying: Sequence[int], following: Collection[int]
) -> Paths | None:
    """For those of the `varying` columns that have an order, and enough cells."""
    usable = [v for v in varying if _has_order(schema.columns[v]) and _has_enough(x[:, v])]
    if not timeline.is_long:
        drifting = [v for v in usable if v in following and _drifts(x[:, v], timeline)]
        return Paths(schema, drifting, drifting, None, timeline.step) if drifting else None
    if not (columns := sorted(sorted(usable, key=lambda v: v not in following)[:MOST_COLUMNS])):
        return None
    powers = [
        Power.of(x[timeline.rows, v], column.origin, may_bend=not column.states)
        for v, column in zip(columns, (schema.columns[v] for v in columns), strict=True)
    ]
    cells = np.column_stack([tamed(x[:, v]) for v in columns])
    on_paths = [v for v in columns if v in following]
    return Paths(schema, columns, on_paths, fit_smoother(cells, timeline, powers), timeline.step)


def shares_of(truth: Numbers, line: Numbers, guesses: Numbers, fills: Numbers) -> Shares:
    """The likeliest that sum to at most 1, from cells that neither opinion has seen.

    They are 0 unless the blend beats the line by more than chance.
    """
    errors, apart = truth - line, np.c_[guesses, fills] - line[:, None]
    least = min(np.mean((truth - each) ** 2) for each in (line, guesses, fills))
    prior = (_CELLS_PER_ERROR * least + 1e-30) / _SPREAD_OF_SHARES**2 * np.eye(2)
    # Trying all pairs of whole percents is quicker than importing a solver.
    pairs = np.indices((101, 101)).reshape(2, -1).T / 100
    losses = np.vecdot(pairs @ (apart.T @ apart + prior) - 2 * errors @ apart, pairs)
    shares = pairs[losses.argmin()]
    gains = errors**2 - (errors - apart @ shares) ** 2
    if gains.mean() <= _STANDARD_ERRORS * gains.std() / np.sqrt(len(gains)):
        return np.zeros(2)
    if shares.sum() <= 1:
        return shares
    between = guesses - fills
    share = np.clip(between @ (truth - fills) / (between @ between + 1e-30), 0, 1)
    return np.array([share, 1 - share])


def _width(errors: Numbers, coverage: float) -> float:
    """Over a long gap errors add up to a Normal, whose middle is wider than that of heavy tails."""
    of_a_normal = float(ndtri((1 + coverage) / 2))
    return (
        max(float(np.quantile(abs(errors), coverage)), of_a_normal) if len(errors) else of_a_normal
    )


def _drifts(cells: Numbers, timeline: Timeline) -> bool:
    """Whether its steps are so small that a circuit's fill would blur them."""
    steps = np.diff(cells[timeline.rows], prepend=np.nan)[timeline.is_later]
    steps = steps[~np.isnan(steps)]
    return bool(len(steps) >= LONG and np.mean(steps**2) < _SMALL_STEPS**2 * np.nanvar(cells))


def _has_order(column: Column) -> bool:
    return column.kind != "date" and (column.has_number_labels or column.states == 2)


def _has_enough(cells: Numbers) -> bool:
    known = cells[~np.isnan(cells)]
    return len(known) >= LONG / 2 and bool(np.ptp(known))
