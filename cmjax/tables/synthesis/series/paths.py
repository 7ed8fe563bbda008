"""The numbers of a synthetic series: the best of several paths, as cells that may be shown."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d

from cmjax.data.column_cells import Numbers
from cmjax.data.notices import listing, notify
from cmjax.tables.helpers.past.tracks import is_ordered
from cmjax.tables.series.motion import Motion
from cmjax.tables.series.powers import Power, tame_range, tamed
from cmjax.tables.series.simulation import fit_simulator
from cmjax.tables.series.timeline import LONG, Cells, Timeline
from cmjax.tables.synthesis.gate.calendar import Calendar
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.variables import NamedColumns, Variable

_MOST_PATHS, _MOST_CELLS = 200, 2**21  # Among which one is chosen.
_CLOSE = 0.5  # Tolerances.
_HEAP = 0.05  # The share of the rows that have one value.


def has_a_path(variable: Variable) -> bool:
    return is_ordered(variable) and bool(variable.counts.sum() >= LONG / 2)


def best_path(
    moving: Sequence[Variable],
    of_real: Timeline,
    timeline: Timeline,
    loose: NamedColumns,
    random: np.random.Generator,
) -> NamedColumns:
    """Of several paths, the one that moves most like the real series.

    A column takes the model's own values, in the order of the path, unless another form moves
    clearly better. That is the path itself, or with heaps to keep, the values that the gate shows.
    """
    real = np.column_stack([*map(_tamed, moving)])
    powers = [_power(each, cells) for each, cells in zip(moving, real[of_real.rows].T, strict=True)]
    simulator = fit_simulator(real, of_real, powers)
    goal = Motion.of(real, of_real, simulator.periods)
    count = int(np.clip(_MOST_CELLS // (len(timeline.rows) * len(moving)), 1, _MOST_PATHS))
    ranges = {each: _range(each) for each in moving}
    drawn = [_sorted(loose[each.name], ranges[each]) for each in moving]
    shown = {v: _sorted(v.rounded(v.shown(random)), ranges[v]) for v in moving if _is_heaped(v)}

    def motion(x: Cells) -> Motion:
        return Motion.of(x, timeline, simulator.periods)

    def other_form(path: Cells) -> list[Numbers]:
        return [
            _by_rank(shown[v], y) if v in shown else _in_range(v, power.inverse(y), ranges[v])
            for v, power, y in zip(moving, powers, path.T, strict=True)
        ]

    def forms(path: Cells) -> Iterator[list[Numbers]]:
        yield (ranked := [*map(_by_rank, drawn, path.T)])
        yield (other := other_form(path))
        yield [
            a if v in shown else _in_range(v, (a + b) / 2, ranges[v])
            for v, a, b in zip(moving, ranked, other, strict=True)
        ]
        # Rounding roughens a path that has learned the real rounding already.
        yield other_form(convolve1d(path, [0.2, 0.6, 0.2], axis=0))

    best: tuple[float, Cells] | None = None
    for path in simulator.paths(timeline, count, random):
        tried = np.array([*map(np.column_stack, forms(path))])
        chosen = np.array([motion(each).misses(goal) for each in tried]).clip(_CLOSE).argmin(0)
        found = motion(cells := tried[chosen, :, np.arange(len(moving))].T)
        miss = float(np.sum(np.r_[found.misses(goal), found.misses_together(goal)] ** 4))
        if best is None or miss < best[0]:
            best = miss, cells
    assert best
    return {each.name: cells for each, cells in zip(moving, best[1].T, strict=True)}


def warn_of_misses(plan: Plan, calendar: Calendar, rows: NamedColumns, timeline: Timeline) -> None:
    numbers = [v for v in plan.columns if v.measures == "number" and v.name not in calendar.copied]
    if numbers := [v for v in numbers if has_a_path(v) and v.name != calendar.time.name]:
        longest = np.bincount(timeline.entity).max() / 3
        periods = [round(each) for each in calendar.timeline.periods if 1.5 < each < longest]
        real = Motion.of(np.column_stack([*map(_tamed, numbers)]), calendar.timeline, periods)
        made = Motion.of(np.column_stack([rows[each.name] for each in numbers]), timeline, periods)
        for misses, what in (
            (made.misses(real), "other steps, cycles or autocorrelations"),
            (made.misses_together(real), "other correlations with some columns"),
        ):
            if names := [v.name for v, miss in zip(numbers, misses, strict=True) if miss > 1]:
                notify(f"In {listing(names)}, the synthetic series has {what} than the real one.")


def _tamed(variable: Variable) -> Numbers:
    """Only its ends are moved. No cell is shown, and moving the rare ones would roughen it."""
    return tamed(variable.real).clip(*variable.bounds.inner)


def _power(variable: Variable, cells: Numbers) -> Power:
    may_bend = variable.measures == "number" and not variable.column.states
    return Power.of(cells, variable.column.origin, may_bend=may_bend)


def _is_heaped(variable: Variable) -> bool:
    """Whether a value is common, and not merely because the numbers are rounded."""
    counts, fills_its_grid = (
        np.sort(variable.counts),
        np.ptp(variable.distinct) < 1.3 * variable.spacing * len(variable.distinct),
    )
    is_rounded = fills_its_grid and counts[-1] < 2 * counts[-2] and not variable.is_coarse
    return bool(variable.column.states or (counts[-1] > _HEAP * counts.sum() and not is_rounded))


def _sorted(cells: Numbers, bounds: Numbers) -> Numbers:
    low, high = bounds
    return np.sort(cells[(low <= cells) & (cells <= high)])


def _range(variable: Variable) -> Numbers:
    """As the gate would show it without the wild cells, which would throw a path about."""
    if tame_range(variable.real) == (*variable.distinct[[0, -1]],):
        return variable.bounds.inner
    return replace(variable, encoded=tamed(variable.real)).bounds.inner


def _in_range(variable: Variable, cells: Numbers, bounds: Numbers) -> Numbers:
    """A path that passes an end of the real range is reflected there."""
    low, high = bounds
    cells = np.where(cells < low, 2 * low - cells, np.where(cells > high, 2 * high - cells, cells))
    return variable.on_grid(variable.amounts(cells)).clip(low, high)


def _by_rank(values: Numbers, path: Numbers) -> Numbers:
    return values[((path.argsort().argsort() + 0.5) * len(values) / len(path)).astype(int)]
