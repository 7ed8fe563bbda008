"""A column of the table, or one that helps to model it, with its real values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Int, Shaped

from cmjax.data import Column
from cmjax.data.column_cells import Mask, Numbers
from cmjax.data.headers import YEARS
from cmjax.data.schema.kinds.date import DateColumn, zones
from cmjax.data.schema.kinds.date.calendar import DAY
from cmjax.rarity import COMMON
from cmjax.tables import rare_numbers
from cmjax.tables.conditions import step_of
from cmjax.tables.entities.counting import Entities
from cmjax.tables.entities.real_columns import Codes

NamedColumns = dict[str, Numbers]  # Encoded values in float64, by the name of their variable.
RowNumbers = Int[np.ndarray, " rows"]

ENTITY = "(entity)"  # The name under which rows have the numbers of their entities.
LEFT = "(rows left)"  # In a history.
TIME = "(time)"  # Each row's place on a timeline.
# A synthetic row's place on the real calendar: that real row, or past the end, -1 minus that.
TICK = "(tick)"

_FEW_WITHHELD = 0.01  # Of the rows. So few are not worth the slower training that gaps bring.
_FEW_VALUES = 12


def gaps_name(column: str) -> str:
    return f"({column} is missing)"


def named(names: Sequence[str], x: Shaped[np.ndarray, "rows variables"]) -> NamedColumns:
    """Views of its columns."""
    return dict(zip(names, x.T, strict=True))


def rows_at(rows: NamedColumns, chosen: np.ndarray | slice) -> NamedColumns:
    return {name: cells[chosen] for name, cells in rows.items()}


def joined(parts: Sequence[NamedColumns]) -> NamedColumns:
    """The parts' rows one below the other, in the variables of the first part."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True, eq=False)
class Variable:
    """Rules compare *amounts*: numbers as they are written, and dates in days.

    Attributes:
        encoded: The real cells, with NaN for a gap, and for a label that is withheld.
        gaps: The name of the variable that is 1 where this one is missing, if it ever is.
        counts_rows: Whether it is the number of an entity's rows, or of a row's children.
    """

    column: Column
    encoded: Numbers
    entities: Entities
    gaps: str | None = None
    counts_rows: bool = False

    @property
    def name(self) -> str:
        return self.column.name

    @cached_property
    def real(self) -> Numbers:
        return self.rounded(self.encoded)

    @cached_property
    def tally(self) -> tuple[Numbers, np.ndarray]:
        """The distinct real values in order, and how many rows have each."""
        return np.unique(self.real[~np.isnan(self.real)], return_counts=True)

    @property
    def distinct(self) -> Numbers:
        return self.tally[0]

    @property
    def counts(self) -> np.ndarray:
        return self.tally[1]

    @property
    def codes(self) -> Codes:
        return np.where(np.isnan(self.real), -1, self.distinct.searchsorted(self.real))

    @cached_property
    def holders(self) -> Int[np.ndarray, " distinct"]:
        """How many entities have each distinct value."""
        return self.entities.sharing(self.codes) if self.entities.people else self.counts

    @cached_property
    def showable(self) -> Numbers:
        """The real values that may be shown as they are, in order."""
        return self.distinct if self.column.states else self.distinct[self.holders >= COMMON]

    @cached_property
    def is_own(self) -> bool:
        """Whether it belongs to the entity, rather than to each of its rows."""
        return self.entities.have_one_value_each(self.codes)

    def differing(self, rows: Mask) -> int:
        """How many entities, in those rows, have another value than the commonest there."""
        codes = np.where(rows, self.codes, -1)
        commonest = np.bincount(codes[codes >= 0], minlength=1).argmax()
        return self.entities.among((codes >= 0) & (codes != commonest))

    @cached_property
    def bounds(self) -> rare_numbers.Bounds:
        distinct, origin = self.distinct, self.column.origin
        if self.column.states:
            return rare_numbers.Bounds(distinct[[0, -1]], distinct[[0, -1]])
        people = [self.entities.outermost, *(each.entity for each in self.entities.people)]
        found = rare_numbers.bounds(
            self.real + origin, people, self.showable + origin, self.spacing
        )
        return rare_numbers.Bounds(*(self.rounded(ends - origin) for ends in found))

    def shown(self, random: np.random.Generator) -> Numbers:
        """The cells as a model or a report may see them."""
        if not self.column.states and len(self.distinct):
            is_rare = ~np.isin(self.real, self.showable) & ~np.isnan(self.real)
            return np.where(is_rare, self.moved(self.real, random), self.encoded)
        lacking = np.isnan(self.real)
        if self.gaps or not 0 < lacking.mean() <= _FEW_WITHHELD:
            return self.encoded
        return np.where(lacking, random.choice(self.real[~lacking], len(lacking)), self.encoded)

    def moved(self, values: Numbers, random: np.random.Generator) -> Numbers:
        """Other numbers nearby, in place of these real ones."""
        return self.rounded(
            rare_numbers.moved(values, self.distinct, self.bounds, self.spacing, random)
        )

    @cached_property
    def measures(self) -> str | None:
        """What its amounts are, since only like ones are compared. Words have none."""
        if isinstance(self.column, DateColumn):
            return "duration" if self.column.holds_durations else "date"
        return "number" if self.column.has_number_labels else None

    @cached_property
    def holds_years(self) -> bool:
        """Whether it has whole numbers that can be compared with the years of dates."""
        if self.measures != "number" or not len(self.distinct):
            return False
        amounts = self.amounts(self.distinct)
        return bool(((YEARS[0] < amounts) & (amounts < YEARS[1]) & (amounts % 1 == 0)).all())

    @property
    def resolution(self) -> float:
        column = self.column
        return column.calendar.tick if isinstance(column, DateColumn) else step_of(column)

    @cached_property
    def unit(self) -> float:
        """The last place of its amounts."""
        if isinstance(self.column, DateColumn):
            return self.column.calendar.tick / DAY
        has_fractions = self.column.states and (self.amounts(self.distinct) % 1).any()
        return 1e-9 if has_fractions else step_of(self.column)

    @property
    def is_coarse(self) -> bool:
        """Whether it has so few values that they are counts or levels, and were never rounded."""
        return len(self.distinct) <= _FEW_VALUES

    @property
    def clock(self) -> str:
        """The zone of its times of day, if it has those and says so."""
        column = self.column
        return column.clock if isinstance(column, DateColumn) and self.resolution < DAY else ""

    def seen(self, rows: NamedColumns) -> Numbers:
        """Its values in the rows, with NaN where it is missing."""
        cells = rows[self.name]
        return np.where(rows[self.gaps], np.nan, cells) if self.gaps in rows else cells

    def amounts(self, values: Numbers) -> Numbers:
        return self.column.decode_numbers(values)

    def instants(self, values: Numbers) -> Numbers:
        """Its amounts, on the clock of UTC if it has a zone."""
        days = self.amounts(values)
        return zones.instants_of(np.rint(days * DAY), self.clock) / DAY if self.clock else days

    def encode(self, amounts: Numbers) -> Numbers:
        """Rounded to its decimals. An amount that it cannot take gives NaN or a fraction."""
        if self.column.kind != "date":
            amounts = amounts.round(9 if self.column.decimals is None else self.column.decimals)
        return self.column.encode_numbers(amounts)

    def rounded(self, values: Numbers) -> Numbers:
        """As they will be written, so that equal cells are equal numbers."""
        values = values.astype(float)
        return values if self.column.states else self.column.encode_numbers(self.amounts(values))

    def on_grid(self, amounts: Numbers) -> Numbers:
        """The encoded grid points that lie nearest."""
        first = self.distinct[0]
        steps = np.rint((self.column.encode_numbers(amounts) - first) / self.spacing)
        return self.rounded(first + steps * self.spacing)

    def spelled(self, value: float) -> str:
        return str(self.column.decode(np.array([value]))[0])

    def in_range(self, values: Numbers) -> Mask:
        low, high = self.bounds.inner
        return (low <= values) & (values <= high)

    def is_usual(self, values: Numbers) -> Mask:
        """Whether the values are in the real range, and among the real ones if those are few."""
        distinct = self.distinct
        if len(self.showable) == len(distinct):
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
        """In nats. A common value counts by its share, and a rare one by its nearest neighbors."""
        distinct, counts = self.tally
        places = np.repeat(distinct, counts) / self.spacing
        rank, reach = np.arange(len(places)), int(len(places) ** 0.5)
        low, high = (rank - reach).clip(0), (rank + reach).clip(0, len(places) - 1)
        nearby = (high - low + 1) / (places[high] - places[low] + 1)
        equal, is_common = np.repeat(counts, counts), np.repeat(self.holders >= COMMON, counts)
        return float(-np.log(np.where(is_common, equal, nearby) / len(places)).mean())

    @property
    def spacing(self) -> float:
        """The distance between two points of the grid on which its values lie."""
        return step_of(self.column) * self._grid

    @cached_property
    def _grid(self) -> int:
        """How many steps apart its values lie, such as 50 for round sums."""
        steps = np.rint(np.diff(self.distinct) / step_of(self.column)).clip(0, 2**62)
        grid = max(int(np.gcd.reduce(steps.astype(int), initial=0)), 1)
        # Between a few values it would be their exact distance.
        return grid if len(steps) > COMMON or len(str(grid).strip("0")) <= 2 else 1
