"""What a history remembers of one variable: where it stands, its usual level, and how it moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmjax.data.column_cells import Numbers
from cmjax.tables.helpers.order import Order
from cmjax.tables.helpers.past.warps import Warp
from cmjax.tables.variables import NamedColumns, Variable, rows_at


@dataclass(frozen=True, eq=False)
class Track:
    """A *level* is a Normal score. Labels without an order have no warp, and each move is of 1.

    Attributes:
        usual_move: The mean size of the real moves.
    """

    variable: Variable
    warp: Warp | None
    usual_move: float = 1.0

    @classmethod
    def of(cls, variable: Variable, order: Order) -> "Track":
        track = cls(variable, Warp.of(variable) if is_ordered(variable) else None)
        levels = track.level({variable.name: variable.real})
        sizes = abs(track.move(order.lagged(levels), levels))
        return replace(track, usual_move=np.nansum(sizes) / (1 + (sizes >= 0).sum()) + 1e-6)

    def level(self, rows: NamedColumns) -> Numbers:
        if self.variable.name not in rows:  # First rows have no steps.
            return np.full(len(next(iter(rows.values()))), np.nan)
        cells = self.variable.seen(rows)
        return self.warp.forward(cells) if self.warp else cells

    def move(self, before: Numbers | float, after: Numbers) -> Numbers:
        return after - before if self.warp else np.sign(after - before)

    def lasts(self, rows: NamedColumns) -> NamedColumns:
        """What the next rows remember of these alone."""
        level = self.level(rows)
        move = self.move(rows.get(self._key("level"), np.nan), level)
        return {self._key("level"): level, self._key("move"): move}

    def totals(self, rows: NamedColumns, lasts: NamedColumns) -> NamedColumns:
        """The sums and counts behind the running means, with these rows added."""
        level, move = lasts[self._key("level")], lasts[self._key("move")]
        terms = {
            "sum of levels": np.nan_to_num(level),
            "levels": 1.0 - np.isnan(level),
            "sum of moves": np.nan_to_num(abs(move)),
            "moves": 1.0 - np.isnan(move),
        }
        return {self._key(n): rows.get(self._key(n), 0) + cells for n, cells in terms.items()}

    def last_level(self, known: NamedColumns) -> Numbers:
        """Behind a gap it is the mean."""
        level = known[self._key("level")]
        return np.where(np.isnan(level), self.mean(known), level)

    def last_move(self, known: NamedColumns) -> Numbers:
        return known[self._key("move")]

    def count(self, known: NamedColumns) -> Numbers:
        return known[self._key("levels")]

    def mean(self, known: NamedColumns) -> Numbers:
        count = self.count(known)
        return np.where(count > 0, known[self._key("sum of levels")] / count.clip(1), np.nan)

    def volatility(self, known: NamedColumns) -> Numbers:
        """The logarithm of the mean move so far over the usual one, which counts as one more."""
        total = known[self._key("sum of moves")] / self.usual_move
        return np.log((total + 1) / (known[self._key("moves")] + 1))

    def _key(self, what: str) -> str:
        return f"({what} of {self.variable.name} so far)"


def is_ordered(variable: Variable) -> bool:
    return len(variable.distinct) > 1 and (bool(variable.measures) or variable.column.states == 2)


def remembered(tracks: Sequence[Track], rows: NamedColumns) -> NamedColumns:
    """What the tracks hold after these rows, which have what they held before."""
    found: NamedColumns = {}
    for each in tracks:
        lasts = each.lasts(rows)
        found |= lasts | each.totals(rows, lasts)
    return found


def real_past(tracks: Sequence[Track], order: Order) -> NamedColumns:
    """What the tracks hold before each real row. For a first row, that means nothing."""
    found: NamedColumns = {}
    for each in tracks:
        real = {each.variable.name: each.variable.real}
        lasts = each.lasts(real | {n: order.lagged(c) for n, c in each.lasts(real).items()})
        totals = {name: order.sums(cells) for name, cells in each.totals({}, lasts).items()}
        found |= rows_at(lasts | totals, order.before)
    return found
