"""An entity's rows in their order. Each is drawn given those before, and how many are left.

One model draws an entity's first row, and a second draws the later ones. In a flat table the first
also draws the entity's own columns and its number of rows. In a child table, it is given those of
the parent instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int

from cmjax.data import Column
from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.entities.counting import Entities
from cmjax.tables.helpers.covariates import BinnedCovariate
from cmjax.tables.helpers.drifts import FEWEST_PEOPLE
from cmjax.tables.helpers.order import Order
from cmjax.tables.helpers.steps import FromRowBefore
from cmjax.tables.helpers.tracks import Track, real_past, remembered
from cmjax.tables.synthesis import binned_means, later_rows
from cmjax.tables.synthesis.later_rows import LEFT
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable, rows_at

SIZE = "(number of rows)"

_LONG = 500  # Rows of one entity.


@dataclass(frozen=True, eq=False)
class Histories:
    """The two stages of a table with entities.

    Attributes:
        longest: A longer history is learned from so many rows, and drawn in about so many rounds.
        averaged: Only the pickles of earlier releases have any.
    """

    first: Stage
    later: Stage
    tracks: Sequence[Track] = ()
    longest: int = _LONG
    averaged: Sequence[BinnedCovariate] = ()

    def remembered(self, rows: NamedColumns) -> NamedColumns:
        """What the next rows need of these, beside their cells."""
        lasts = {each.last: rows[each.value.name] for each in self.later.of_kind(FromRowBefore)}
        return remembered(self.tracks, rows) | binned_means.totals(self.averaged, rows) | lasts


def histories(table: Stage, entities: Entities, inherited: Sequence[Variable] = ()) -> Histories:
    """Divide the stage of all rows. A child table has `inherited` the columns of its ancestors."""
    order = Order.of([each for each in table.columns if not each.is_own], entities)
    size = row_counts(SIZE, entities.sizes[entities.of_rows], entities)
    longest = max(_LONG, 2 * int(np.median(entities.sizes)))
    rows = order.is_later & _thinned(size.real, longest)
    # A longer history is drawn several rows at a time, and a forecast needs the row before.
    can_drift = entities.sizes.max() <= longest and entities.among(rows) >= FEWEST_PEOPLE
    later = later_rows.stepping_stage(table, order, rows, can_drift=can_drift)
    chain = later_rows.tracks_of(later, order)
    tracks = [*chain, *(Track.of(each, order) for each in later.gaps)]

    real = {each.name: each.real for each in (*table.columns, *table.gaps, size)}
    real[LEFT] = size.real - order.sums(np.ones(entities.rows))
    known = rows_at(real, order.before) | {each.name: each.real for each in inherited}
    known |= real_past(tracks, order)
    if can_drift:
        constant = [*inherited, size, *(each for each in table.columns if each.is_own)]
        later = later_rows.with_drifts(later, chain, known, constant)
    later = later_rows.with_context(later, tracks, known, [*inherited, size, *table.columns])
    counts = [] if inherited else [size]
    first = replace(table, rows=~order.is_later, counts=counts, transitions=later.transitions)
    return Histories(first, later, tracks, longest)


def row_counts(name: str, counts: Int[np.ndarray, " rows"], entities: Entities) -> Variable:
    return Variable(Column(name, "integer"), counts.astype(float), entities, counts_rows=True)


def _thinned(sizes: Numbers, longest: int) -> Mask:
    """About `longest` rows of a longer history, so that a model does not learn one entity."""
    return np.random.default_rng(0).random(len(sizes)) * sizes < longest


# The pickles of earlier releases name these.
_mean, _room, _apart = binned_means.mean, binned_means.room, later_rows.apart
