"""A column of the table, or one that helps to model it, with its real values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from cmjax.data import Column
from cmjax.front.conditions import Cells, step_of

Mask = Bool[np.ndarray, " rows"]
Rows = dict[str, Cells]  # Encoded values in float64, by the name of their variable.

COMMON = 5  # A value that is seen in fewer rows could point to a person.


@dataclass(frozen=True, eq=False)
class Variable:
    """Rules compare *amounts*: numbers as they are written, and dates in days.

    Attributes:
        encoded: The real cells, with NaN for a gap.
        gaps: The name of the variable that is 1 where this one is missing, if it ever is.
    """

    column: Column
    encoded: Cells
    gaps: str | None = None

    @property
    def name(self) -> str:
        return self.column.name

    @cached_property
    def real(self) -> Cells:
        return self.rounded(self.encoded)

    @cached_property
    def tally(self) -> tuple[Cells, np.ndarray]:
        return np.unique(self.real[~np.isnan(self.real)], return_counts=True)

    @cached_property
    def measures(self) -> str | None:
        """What its amounts are, since only like ones are compared. Words have none."""
        if self.column.kind == "date":
            form = getattr(self.column, "form", "")
            return form if form == "duration" else "date"
        return "number" if self.column.has_number_labels else None

    @property
    def resolution(self) -> float:
        calendar = getattr(self.column, "calendar", None)
        return calendar.tick if calendar else step_of(self.column)

    def seen(self, rows: Rows) -> Cells:
        """Its values in the rows, with NaN where it is missing."""
        return np.where(rows[self.gaps], np.nan, rows[self.name]) if self.gaps else rows[self.name]

    def amounts(self, values: Cells) -> Cells:
        return self.column.decode_numbers(values)

    def encode(self, amounts: Cells) -> Cells:
        """To the places of the column. An amount that it cannot take gives NaN or a fraction."""
        if self.column.kind != "date":
            amounts = amounts.round(9 if self.column.decimals is None else self.column.decimals)
        return self.column.encode_numbers(amounts)

    def rounded(self, values: Cells) -> Cells:
        """As they will be written, so that equal cells are equal numbers."""
        values = values.astype(float)
        return values if self.column.states else self.column.encode_numbers(self.amounts(values))

    def spelled(self, value: float) -> str:
        return str(self.column.decode(np.array([value]))[0])

    def in_range(self, values: Cells) -> Mask:
        return (self.tally[0][0] <= values) & (values <= self.tally[0][-1])

    def is_usual(self, values: Cells) -> Mask:
        """Whether the values are in the real range, and among the real ones if those are few."""
        distinct, counts = self.tally
        if self.column.states or counts.min() >= COMMON:
            return np.isin(values, np.r_[distinct, self.encode(self.amounts(distinct))])
        steps = ((values - distinct[0]) / step_of(self.column)).round(1)
        return self.in_range(values) & (self.is_rounded | (steps % self._grid == 0))

    @cached_property
    def is_rounded(self) -> bool:
        """Whether the real cells have more digits than are modelled."""
        step, on_grid = step_of(self.column), self.encode(self.amounts(self.real))
        # A cell in float32 is a little off its grid, but is not decoded like that.
        far = (abs(on_grid - self.encoded) > step / 4) | (abs(on_grid - self.real) > step / 1e4)
        return bool(far.any())

    @cached_property
    def entropy(self) -> float:
        """Roughly, in nats. A rare value shares the mass of its surroundings."""
        distinct, counts = self.tally
        places = np.repeat(distinct, counts) / (step_of(self.column) * self._grid)
        rank, reach = np.arange(len(places)), int(len(places) ** 0.5)
        low, high = (rank - reach).clip(0), (rank + reach).clip(0, len(places) - 1)
        spread = (high - low + 1) / (places[high] - places[low] + 1)
        own = np.repeat(counts, counts)
        return float(-np.log(np.where(own >= COMMON, own, spread) / len(places)).mean())

    @cached_property
    def _grid(self) -> int:
        """How many steps apart its values lie, such as 50 for round sums."""
        steps = np.rint(np.diff(self.tally[0]) / step_of(self.column)).clip(0, 2**62)
        return max(int(np.gcd.reduce(steps.astype(int), initial=0)), 1)
