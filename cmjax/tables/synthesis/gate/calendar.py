"""The calendar of a series: the only cells of the real rows that a synthetic series repeats.

The ticks of a clock say nothing of anybody. Uneven times could, so those are never repeated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmjax.data import Column
from cmjax.tables.entities.counting import Entities
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.helpers.order import running_sums
from cmjax.tables.series.clocks import clock_of, counts_the_rows, periods_in, runs_with
from cmjax.tables.series.powers import tamed
from cmjax.tables.series.time import MISTYPED, Time
from cmjax.tables.series.timeline import Timeline
from cmjax.tables.synthesis.gate.release import Fate, Release, Released
from cmjax.tables.variables import TICK, NamedColumns, RowNumbers, Variable

_NEARLY_ALL = 0.9  # Of the steps of a clock.


@dataclass(frozen=True, eq=False)
class Calendar:
    """`copied` names the time if it is a clock's, and the columns that run with it."""

    time: Time
    timeline: Timeline
    copied: Sequence[str]

    @classmethod
    def of(cls, time: Time, timeline: Timeline, columns: Sequence[RealColumn]) -> "Calendar":
        if timeline.share_of_usual_steps < _NEARLY_ALL:
            return cls(time, timeline, ())
        usable = (
            each for each in columns if each.asked != "exclude" and each.is_shown is not False
        )
        running = [
            c.name
            for c in usable
            if c.name == time.name or runs_with(c, timeline) or counts_the_rows(c, timeline)
        ]
        return cls(time, timeline, running)

    def released(self, release: Release, columns: Sequence[RealColumn]) -> Release:
        """With the real cells of its dates and periods, which keep their zones and their words."""

        def with_ticks(released: Released, real: RealColumn) -> Released:
            clock = clock_of(real) if real.name in self.copied else None
            if not clock or not (real.holds_dates or periods_in(real) is not None):
                return released
            is_tame = np.isnan(clock.moments) == np.isnan(tamed(clock.moments, MISTYPED))
            ticks = real.cells.series.reset_index(drop=True)[is_tame]
            if released.column:
                return replace(released, ticks=ticks)
            return replace(released, fate=Fate.CALENDAR, why="it is the calendar", ticks=ticks)

        return replace(release, columns=[*map(with_ticks, release.columns, columns)])

    def rows(
        self, columns: Sequence[Variable], count: int, seed: int
    ) -> tuple[NamedColumns, RowNumbers]:
        """The key, the time and the copied cells of so many rows, by history and then by time.

        Also the real row that stands at the place of each. After its last, a history starts again.
        """
        by_name, timeline = {each.name: each for each in columns}, self.timeline
        sizes = np.bincount(timeline.entity)
        wanted = np.diff(np.rint(np.r_[0, sizes.cumsum()] * count / sizes.sum()).astype(int))
        entity = np.arange(len(sizes)).repeat(wanted)
        laps, places = np.divmod(
            np.arange(count) - (wanted.cumsum() - wanted)[entity], sizes[entity]
        )
        firsts = sizes.cumsum() - sizes
        sources = timeline.rows[firsts[entity] + places]
        found = {n: by_name[n].real[sources] for n in (self.time.key, *self.copied) if n in by_name}
        for name in by_name.keys() & {*self.copied, self.time.name}:
            variable, cells = by_name[name], _without_gaps(by_name[name], timeline)
            steps = np.diff(cells, prepend=np.nan)
            if variable.column.states or (steps[timeline.is_later] < 0).mean() > 1 - _NEARLY_ALL:
                continue
            if name == self.time.name and name not in self.copied:
                cells = _uneven(variable, cells, timeline, np.random.default_rng([seed, 8]))
            elif name != self.time.name and (steps[timeline.is_later] < 0).any():
                continue  # It comes round again, as a month does.
            lengths = (
                cells[firsts + sizes - 1] - cells[firsts] + np.median(steps[timeline.is_later])
            )
            found[name] = variable.rounded(cells[firsts[entity] + places] + laps * lengths[entity])
        return found | {TICK: np.where(laps, -1.0 - sources, sources)}, sources

    def timeline_of(self, rows: NamedColumns, sources: RowNumbers) -> Timeline:
        """Of what `rows` gave."""
        entity, name = self.timeline.entity[sources], self.time.name
        if name not in self.copied and name in rows:
            return Timeline.of(entity, rows[str(name)])
        # The real steps hold across a change of the clocks too.
        steps = np.nan_to_num(self.timeline.steps, nan=1)[self.timeline.rows.argsort()[sources]]
        is_later = np.diff(entity, prepend=-1) == 0
        return Timeline(np.arange(len(sources)), entity, np.where(is_later, steps, np.nan))


def _without_gaps(variable: Variable, timeline: Timeline) -> np.ndarray:
    cells = tamed(variable.real[timeline.rows], MISTYPED)
    known = np.flatnonzero(~np.isnan(cells))
    return np.interp(np.arange(len(cells)), known, cells[known])


def _uneven(
    variable: Variable, cells: np.ndarray, timeline: Timeline, random: np.random.Generator
) -> np.ndarray:
    """The real steps in a random order, with the rare ones moved, from a start that is moved."""
    units = np.rint(np.diff(cells, prepend=0)[timeline.is_later].clip(0) / variable.spacing)
    steps = Variable(Column("(step)", "integer"), units, Entities(len(units))).shown(random)
    strides = np.zeros(len(cells))
    strides[timeline.is_later] = random.permutation(steps) * variable.spacing
    starts = variable.rounded(variable.shown(random))[timeline.rows[~timeline.is_later]]
    strides[~timeline.is_later] = np.fmax(starts, variable.bounds.inner[0])
    return running_sums(strides, timeline.is_later)
