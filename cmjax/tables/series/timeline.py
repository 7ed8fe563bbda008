"""Where each row stands in time, counted in the table's usual steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.variables import RowNumbers

Cells = Float[np.ndarray, "rows columns"]
OnGrid = Float[np.ndarray, "slots columns"]

MOST_LAGS = 8
LONG = 40  # Rows of a history that is a series.

_REGULAR = 0.4  # The share of the steps that must be the usual one.
_SLOTS_PER_ROW = 3


@dataclass(frozen=True, eq=False)
class Timeline:
    """One history for each entity. A single series is one entity.

    Attributes:
        rows: By entity, and within each from first to last.
        entity: Of each row of the table.
        steps: For each of `rows`, the time since the one before. It is NaN in a first row.
        periods: The lengths of a day, a week and a year in usual steps, as far as they are known.
        step: The usual one, in a unit that other tables with this column share.
    """

    rows: RowNumbers
    entity: Codes
    steps: Numbers
    periods: tuple[float, ...] = ()
    step: float = 1.0

    @classmethod
    def of(
        cls, entity: Codes, moments: Numbers, periods: tuple[float, ...] = (), unit: float = 1
    ) -> "Timeline":
        """`periods` are in the unit of the moments. Rows at one moment stay in the file's order."""
        rows = np.lexsort((moments, entity))
        is_later = np.diff(entity[rows], prepend=-1) == 0
        steps = np.where(is_later, np.diff(moments[rows], prepend=np.nan), np.nan)
        usual = _usual_step(steps[steps > 0])
        return cls(
            rows, entity, steps / usual, tuple(each / usual for each in periods), usual * unit
        )

    @classmethod
    def as_filed(cls, entity: Codes) -> "Timeline":
        return cls.of(entity, np.arange(len(entity), dtype=float))

    @cached_property
    def is_later(self) -> Mask:
        """For each of `rows`, whether it is not its entity's first."""
        return ~np.isnan(self.steps)

    @property
    def share_of_usual_steps(self) -> float:
        """Months count, though they vary a bit."""
        steps = self.steps[self.is_later]
        return float(np.mean(abs(steps - 1) < 0.12)) if len(steps) else 0.0

    @property
    def is_regular(self) -> bool:
        """Whether rows follow a clock, with holes: many have the usual step."""
        return bool(self.share_of_usual_steps >= _REGULAR > np.mean(self.steps[self.is_later] == 0))

    @property
    def is_long(self) -> bool:
        """Whether its histories are long enough to learn how each moves."""
        return bool(len(self.rows) >= LONG * np.count_nonzero(~self.is_later))

    @cached_property
    def places(self) -> Numbers:
        """For each row of the table, a time that rises along `rows`."""
        return self._of_table(np.cumsum(self._strides))

    @cached_property
    def slots(self) -> Int[np.ndarray, " rows"]:
        """For each row of the table, its place on an even grid.

        Absent rows leave slots free, unless they would be most of the grid. `MOST_LAGS` free slots
        stand before each history.
        """
        strides = np.maximum(np.rint(self._strides), 1)
        longest = strides.max()
        while np.minimum(strides, longest).sum() > _SLOTS_PER_ROW * len(strides):
            longest //= 2
        strides = np.where(self.is_later, np.minimum(strides, longest), MOST_LAGS + 1)
        return self._of_table(np.cumsum(strides).astype(int) - 1)

    @cached_property
    def spans(self) -> Int[np.ndarray, "histories 2"]:
        """The first slot of each history, and the one after its last."""
        slots, firsts = self.slots[self.rows], ~self.is_later
        return np.c_[slots[firsts], slots[np.roll(firsts, -1)] + 1]

    def on_grid(self, x: Cells) -> OnGrid:
        """With NaN in the free slots."""
        found = np.full((self.spans[-1, 1], x.shape[1]), np.nan)
        found[self.slots] = x
        return found

    def lengths_of_gaps(self, is_gap: Mask) -> Numbers:
        """For each row with a gap, the steps that its column misses in a row there, and else 0."""
        places, is_gap = self.places[self.rows], is_gap[self.rows]
        is_last = np.roll(~self.is_later, -1)
        before = np.where(is_gap, np.where(self.is_later, -np.inf, places - 1), places)
        after = np.where(is_gap, np.where(is_last, places + 1, np.inf), places)
        between = np.minimum.accumulate(after[::-1])[::-1] - np.maximum.accumulate(before)
        return self._of_table(np.where(is_gap, np.maximum(np.rint(between - 1), 1), 0))

    def head(self, count: int) -> "Timeline":
        """Of a table that has only the first so many of `rows`, in that order."""
        rows = self.rows[:count]
        return replace(
            self, rows=np.arange(len(rows)), entity=self.entity[rows], steps=self.steps[:count]
        )

    @property
    def _strides(self) -> Numbers:
        """A repeated time counts as the next step, as it is when summer time ends."""
        return np.where(self.steps > 0, self.steps, 1)

    def _of_table(self, in_order: np.ndarray) -> np.ndarray:
        found = np.empty_like(in_order)
        found[self.rows] = in_order
        return found


def _usual_step(steps: Numbers) -> float:
    """A clock's step, even if most rows are absent, or else the median."""
    if not len(steps):
        return 1.0
    middle, low = np.quantile(steps, [0.5, 0.2], method="lower")
    return float(low if low < 0.8 * middle and np.mean(steps == low) > 0.25 else middle)
