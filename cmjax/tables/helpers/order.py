"""The order of an entity's rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables.entities.counting import Entities
from cmjax.tables.variables import RowNumbers, Variable

NEARLY_ALL = 0.98  # Of the steps, since a real history has the odd slip.


class Order(NamedTuple):
    """The rows of a table in the order of their histories.

    Attributes:
        rows: By entity, and within each from first to last.
        places: For each row of the table, its place among those.
        before: For each row of the table, the one before it. That of a first row means nothing.
        is_later: For each row of the table, whether it is not its entity's first.
    """

    rows: RowNumbers
    places: RowNumbers
    before: RowNumbers
    is_later: Mask

    @classmethod
    def of(
        cls, varying: Sequence[Variable], entities: Entities, times: Numbers | None = None
    ) -> "Order":
        """Without `times`, as in a child table, the order is guessed from the `varying` columns."""
        rows = (
            _sorted_rows(varying, entities)
            if times is None
            else np.lexsort((times, entities.of_rows))
        )
        places, is_later = rows.argsort(), np.diff(entities.of_rows[rows], prepend=-1) == 0
        return cls(rows, places, np.roll(rows, 1)[places], is_later[places])

    def sums(self, cells: Numbers) -> Numbers:
        """The sum over each row and those before it in its history."""
        return running_sums(cells[self.rows], self.is_later[self.rows])[self.places]

    def lagged(self, cells: Numbers) -> Numbers:
        """The cell of the row before, or NaN in a first row."""
        return np.where(self.is_later, cells[self.before], np.nan)


def running_sums(cells: Numbers, goes_on: Mask) -> Numbers:
    """The sum of each cell and those above it. It starts again at each that does not go on."""
    sums = np.cumsum(cells)
    before_each_run = (sums - cells)[~goes_on]
    return sums - before_each_run[np.cumsum(~goes_on) - 1]


def places_in_runs(goes_on: Mask) -> Numbers:
    """0 for the first row of each run, 1 for the second, and so on."""
    return running_sums(goes_on.astype(float), goes_on)


def before_first_failure(good: Mask, goes_on: Mask) -> Mask:
    """Whether a row and all above it in its run are good."""
    return running_sums((~good).astype(float), goes_on) == 0


def are_one_way(steps: Numbers) -> bool:
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(up, down) >= max(NEARLY_ALL * (up + down), COMMON))


def _sorted_rows(varying: Sequence[Variable], entities: Entities) -> RowNumbers:
    """The rows by entity. Each one's stay as the file has them, unless that is shuffled."""
    as_filed = entities.of_rows.argsort(kind="stable")
    is_later = np.diff(entities.of_rows[as_filed]) == 0
    amounts = [each for each in varying if each.measures]
    if any(are_one_way(np.diff(each.real[as_filed])[is_later]) for each in amounts):
        return as_filed
    by_date = []
    for each in amounts:
        order = np.lexsort((each.real, entities.of_rows))
        steps = np.diff(each.real[order])[is_later]
        if np.median(steps) > 0 and np.mean(steps == np.median(steps)) > NEARLY_ALL:
            return order  # The column counts each entity's rows.
        if each.measures == "date":
            by_date.append(order)
    return by_date[0] if by_date else as_filed
